"""Settings for the static site (make site). Its root is the checkout, so that relative links are the same on both."""

import json
import re

from docutils import nodes

import repeatlab

project, release = "repeatlab", repeatlab.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc", "sphinxcontrib.katex"]
root_doc, include_patterns = "README", ["README.md", "CHANGELOG.md", "docs/*.md", "notebooks/*.ipynb"]
nb_execution_mode = "off"
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role, autodoc_typehints, autodoc_member_order = "code", "none", "bysource"
numpydoc_show_class_members = False

html_theme, html_title, html_show_copyright = "furo", "repeatlab", False
html_static_path, html_css_files = ["site"], ["site.css"]
html_js_files = ["search.js"]
katex_css_path, katex_options = "site.css", 'output: "mathml",'  # browsers typeset MathML, so nothing is fetched


def contents(readme):
    """The pages of each part of the book, and of the manual, in the order of the README's tables."""
    parts = {}
    for part, notebook in re.findall(r"^\| (?:\*\*(.+)\*\* )?\| \[\w+\]\((notebooks/\w+)", readme, re.MULTILINE):
        if part:
            pages = parts[part] = []
        pages.append(notebook)
    parts["Manual"] = re.findall(r"^\| \[.+\]\(([\w/]+)\.md\) \|", readme, re.MULTILINE)
    return parts


def add_contents(app, name, source):
    """The README is the front page. The list for the sidebar is added here, since GitHub would show it as text."""
    if name == root_doc:
        for caption, pages in contents(source[0]).items():
            listed = "\n".join(pages)
            source[0] += f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{listed}\n```\n"
    if numbered := re.match(r"notebooks/(\d\d)_", name):  # the text refers to notebooks by their numbers
        source[0] = source[0].replace('"# ', f'"# {numbered[1]}. ', 1)
    if name == "docs/api":
        source[0] += api_reference()


def link_names(app, name, source):
    """In the tables of the glossary and the API, a public name leads to its entry. Any other stays as it is."""
    if name in ("docs/api", "docs/glossary"):
        linked = r"{py:obj}`\1\3 <repeatlab.\2>`"
        lines = source[0].splitlines(keepends=True)
        source[0] = "".join(
            re.sub(r"`(([A-Za-z][\w.]*))(\([^`<]*\))?`", linked, line) if line.startswith("|") else line
            for line in lines
        )


def describe_figures(app, name, source):
    """A figure's alternative text is its cell's comment, or else the heading above it."""
    if not name.startswith("notebooks/"):
        return
    notebook = json.loads(source[0])
    for cell in notebook["cells"]:
        text = "".join(cell["source"])
        if cell["cell_type"] == "markdown" and (headings := re.findall(r"^#+ (.+)", text, re.MULTILINE)):
            heading = headings[-1]
        elif cell["cell_type"] == "code":
            comment = re.match(r"# (Figure: .+)", text)
            cell["metadata"]["mystnb"] = {"image": {"alt": comment[1] if comment else f"Figure: {heading}"}}
    source[0] = json.dumps(notebook)


def finish_page(app, doctree):
    """Let a click enlarge each figure, and keep formulas and hidden answers from the search."""
    for image in doctree.findall(nodes.image):
        image["scale"] = 100  # Sphinx links a scaled image to its file
    is_hidden = False
    for node in doctree.findall(nodes.Element):
        if isinstance(node, nodes.raw) and (tags := re.findall(r"</?details>", node.astext())):
            is_hidden = tags[-1] == "<details>"
            node["classes"].append("no-search")
        elif is_hidden or isinstance(node, nodes.math | nodes.math_block):
            node["classes"].append("no-search")


def api_reference():
    """Every public name, and the classes of the results, from their docstrings."""
    results = "codes.decoded.Decoded codes.evidence.Evidence codes.drift.Drift core.trace.Trace capacity.bounds.Bounds"
    results += " capacity.proof.certificate.Certificate capacity.estimate.Estimate capacity.exact.BlockCapacity"
    results += " measured.fitting.fit.Fit measured.recorded.RecordedChannel"
    results += " capacity.finite_length.FiniteLength capacity.constants.Constants lab.fixed.FixedErrors"
    results += " dna.reconstruction.Reconstruction dna.code.DecodedPool dna.clustering.Clustered dna.pools.Pool"
    internal = "walk edges split scaled encode_bits decode_bits reposition kind model read stretches errors"
    groups = {
        "repeatlab": [f"repeatlab.{name}" for name in repeatlab.__all__],
        "repeatlab.paper": [f"repeatlab.paper.{name}" for name in repeatlab.paper.__all__],
        "repeatlab.classical": [f"repeatlab.classical.{name}" for name in repeatlab.classical.__all__],
        "repeatlab.dna": [f"repeatlab.dna.{name}" for name in repeatlab.dna.__all__],
        "What they return": [f"repeatlab.{name}" for name in results.split()],
    }
    text = ""
    for title, names in groups.items():
        text += f"\n## {title}\n\n```{{eval-rst}}\n"
        for name in names:
            last = name.rpartition(".")[2]
            if title != "What they return":  # a heading as the notebooks spell it, which the search then finds
                short = re.sub(r"repeatlab\.(?=paper|classical|dna)", "", name).replace("repeatlab", "rl")
                text += f"```\n\n### `{short}`\n\n```{{eval-rst}}\n"
            if last == "EDIT_COSTS":  # the one constant
                text += f".. autodata:: repeatlab.core.errors.{last}\n"
            elif last[0].isupper():
                text += f".. autoclass:: {name}\n   :members:\n   :inherited-members: Struct\n"
                text += f"   :exclude-members: {', '.join(internal.split())}\n"
            else:
                text += f".. autofunction:: {name}\n"
        text += "```\n"
    return text.replace("```{eval-rst}\n```\n", "")


def dollars_to_math(app, what, name, obj, options, lines):
    """Docstrings write formulas between dollars, as the notebooks do."""
    lines[:] = [re.sub(r"\$([^$]+)\$", r"\\ :math:`\1`\\ ", line) for line in lines]


def front_page(app, error):
    if not error:
        (app.outdir / "index.html").write_text('<meta http-equiv="refresh" content="0; url=README.html">')


def setup(app):
    app.connect("source-read", link_names)
    app.connect("source-read", add_contents)
    app.connect("source-read", describe_figures)
    app.connect("doctree-read", finish_page)
    app.connect("autodoc-process-docstring", dollars_to_math, priority=900)
    app.connect("build-finished", front_page)
