import pytest

from tools import markdown, myst, numbering, scorecard, theorems, typography
from tools.contents import BuildError


def convert(text):
    converter = markdown.Converter({"eq-a": "(2.1)"}, lambda role: f"<{role.name} {role.content}>")
    return converter.convert(text)


def test_a_role_is_read_across_lines_and_gives_its_parts():
    roles = []
    text = "See {ref}`the\n  lemma <lem-a>`, {eq}`eq-a` and {cite:p}`{see}stein1945, rinott1978`."
    assert myst.replace_roles(text, lambda role: roles.append(role) or "X") == "See X, X and X."
    titled, bare, citation = roles
    assert (titled.text, titled.target) == ("the lemma", "lem-a")
    assert (bare.text, bare.target) == ("", "eq-a")
    assert citation.keys == ["stein1945", "rinott1978"]
    assert myst.linked_labels(text) == ["lem-a"]


def test_labels_are_found_where_they_are_defined_and_not_where_they_are_used():
    text = "(ch-a)=\n# A\n\n$$\nx\n$$ (eq-a)\n\n:label: lem-a\n    name: fig-a\n\nBy {eq}`eq-b` (eq-c)."
    assert myst.defined_labels(text) == ["ch-a", "eq-a", "lem-a", "fig-a"]


def test_nested_blocks_are_opened_and_code_is_left_alone():
    text = "::::{prf:proof}\nOne {eq}`eq-a`.\n:::{note}\n:class: x\n\n```text\n{ref}`a`\n```\n:::\n::::\nEnd."
    pieces = ["*Proof.*", "One <eq eq-a>.", "***", "**Note**", "```text\n{ref}`a`\n```", "***", "∎", "End."]
    assert convert(text).split("\n\n") == pieces


def test_only_a_labeled_equation_gets_a_tag():
    assert convert("$$a$$ and\n\n$$\nb\n$$ (eq-a)") == "$$a$$ and\n\n$$\nb \\tag{2.1}\n$$"


def test_an_equation_stays_in_its_list_item():
    assert convert("1. So\n\n   $$\n   b\n   $$ (eq-a)") == "1. So\n\n   $$\n   b \\tag{2.1}\n   $$"


def test_a_directive_with_no_plain_form_is_refused():
    with pytest.raises(BuildError, match="margin"):
        convert("```{margin}\nAside.\n```")


@pytest.mark.parametrize(
    ("kind", "title", "before"),
    [
        ("lemma", "Lemma EC.1 of Shen, Hong and Zhang", ""),
        ("lemma", "Stein's lemma", ""),
        ("theorem", "The converse of Theorem 5", "Theorem: "),
        ("algorithm", "Procedure TS", ""),
        ("definition", "A good selection", "Definition: "),
        ("proposition", "The exact procedure is valid", "Proposition: "),
        ("remark", "", "Remark"),
    ],
)
def test_a_title_never_doubles_its_word(kind, title, before):
    assert theorems.prefix(kind, title) == before


@pytest.mark.parametrize(
    ("title", "name", "source"),
    [
        ("Slepian's inequality (Lemma EC.2)", "Slepian's inequality", "Lemma EC.2"),
        ("Both (TS) hold (equations (2) and (3) of Shen)", "Both (TS) hold", "equations (2) and (3) of Shen"),
        ("A formula for $h (a, b)$", "A formula for $h (a, b)$", ""),
        ("The leverage V(x)", "The leverage V(x)", ""),
        ("Unbalanced)", "Unbalanced)", ""),
        ("(Only this)", "(Only this)", ""),
    ],
)
def test_the_last_parenthesis_is_the_subtitle(title, name, source):
    assert theorems.split(title) == theorems.Title(name, source)


def test_a_download_has_the_subtitle_and_keeps_answers_and_corrections_folded():
    statement = convert(":::{prf:lemma} It holds (Lemma 1 of Shen)\nBody.\n:::")
    assert statement == "***\n\n**Lemma: It holds**  \n*Lemma 1 of Shen*\n\nBody.\n\n***"
    box = convert("````{admonition} Question\n:class: self-check\nWhy?\n```{dropdown} Answer\nSo.\n```\n````")
    folded = ["<details><summary>Answer</summary>", "So.", "</details>"]
    assert box.split("\n\n") == ["***", "**Question**", "Why?", *folded, "***"]
    assert convert(":::{dropdown} Correction: n < 2\nNo.\n:::").startswith(
        "<details><summary>Correction: n &lt; 2</summary>"
    )


def test_a_title_can_be_spelled_without_tex():
    title = r"From \(h^2\) and \(n_0\) to \(\Delta\), \(\lambda\) and \(\log \mathrm{PCS}\)"
    assert typography.without_tex(title) == "From h² and n₀ to Δ, λ and log PCS"


def test_results_are_found_by_number():
    text = "Tables 1, EC.1 and EC.2; Theorem 1 and 20 draws; Remark\n12. Figure 4.1 is ours."
    assert numbering.named(text) == ["Table 1", "Table EC.1", "Table EC.2", "Theorem 1", "Remark 12"]


def test_a_check_counts_only_for_its_own_paper_and_number():
    claims = ["Alban Table 1: a", "Table 1: as in Table 3", "Our version of Theorem 1: b", "Remark 11: c"]
    found = scorecard.results([{"claim": claim} for claim in claims], [])
    assert {(r.paper[:4], r.name): [c["claim"] for c in r.checks] for r in found if r.checks} == {
        ("Alba", "Table 1"): [claims[0]],
        ("Shen", "Table 1"): [claims[1]],
        ("Shen", "Remark 11"): [claims[3]],
    }
