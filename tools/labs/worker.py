"""Have otter-grader mark the notebook in the current folder. `running` starts this as a program."""

import json
import sys
from pathlib import Path
from typing import Any

# nbformat imports jsonschema, which takes seconds to import this if it can. The kernel is told the same.
SHORTCUT = "import sys; sys.modules.setdefault('rfc3987_syntax', None)"


def mark() -> dict[str, Any]:
    from otter.api import grade_submission

    try:
        results = grade_submission("submission.ipynb", "autograder.zip", quiet=True)
    except Exception as error:
        if type(error).__name__ == "DeadKernelError":
            return {"reason": "The notebook ended or crashed its kernel."}
        return {"reason": f"The notebook could not be run: {type(error).__name__}: {error}"}
    if results.has_catastrophic_failure():
        return {
            "reason": "The notebook kept the tests from running, perhaps by exit() or a change of folder."
        }
    scores = {name: test.score for name, test in results.results.items()}
    return {"scores": scores, "faults": _faults(results), "errors": _errors(results.notebook)}


def _faults(results: Any) -> dict[str, str]:
    """Give the message of each test that failed, without its traceback."""
    faults = {}
    for name, test in results.results.items():
        for case in test.test_case_results:
            if not case.passed:
                our_message = case.message.partition("\nAssertionError: ")[2]
                faults[name] = our_message or case.message
    return faults


def _errors(notebook: Any) -> list[str]:
    """List the exceptions that the notebook's cells raised."""
    errors = []
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.output_type == "error":
                errors.append(f"{output.ename}: {output.evalue}")
    return errors


if __name__ == "__main__":
    exec(SHORTCUT)
    report = Path(sys.argv[1])
    report.write_text(json.dumps(mark()), encoding="utf-8")
