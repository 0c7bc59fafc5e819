title: Queues, Derived and Checked
author: the Queues, Derived and Checked developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "**/.*", _build, build, dist, benchmarks, docs, qlib, tests, "*.egg-info", README.md]

# With an address, such as https://github.com/OWNER/NAME, the chapters get Colab and Binder buttons.
repository:
  url: ""
  branch: main

execute:
  execute_notebooks: cache
  timeout: 600
  # A warning printed by a cell, such as "this run is too short", fails the build.
  stderr_output: warn

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

html:
  use_multitoc_numbering: false

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
    - sphinx-mathjax-offline
    - sphinx_exercise
    - sphinx_proof
    - qlib.publishing.sphinx_extension
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    default_role: code
    html_context:
      default_mode: auto
    myst_heading_anchors: 3
    napoleon_custom_sections: [[Attributes, params_style]] # so that "L, Lq" can share an entry
    napoleon_use_rtype: false
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    toc_object_entries_show_parents: hide
