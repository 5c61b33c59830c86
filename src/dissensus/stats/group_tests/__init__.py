"""Whether groups of raters differ at all (`difference`), and on which stimuli (`disputed`)."""
