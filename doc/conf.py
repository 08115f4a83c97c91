"""Sphinx's settings. The build runs every tutorial."""

import os

import mne

import mne_stftd

# Progress bars and log lines would fill the tutorials' pages.
os.environ["MNE_TQDM"] = "off"
mne.set_log_level("warning")

project, release = "mne-stftd", mne_stftd.__version__
author = copyright = "The mne-stftd developers"
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns, templates_path = ["_build"], ["_templates"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "ignore_repr_types": r"matplotlib|subprocess|mne\.",
}
html_theme, html_title = "pydata_sphinx_theme", project
html_show_sourcelink = False
