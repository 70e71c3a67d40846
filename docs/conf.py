import statsmodels_choice

project = "statsmodels-choice"
copyright = "2026, the statsmodels-choice developers"
release = statsmodels_choice.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = project

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 600

autodoc_typehints = "none"
autodoc_inherit_docstrings = False
numpydoc_show_class_members = False
