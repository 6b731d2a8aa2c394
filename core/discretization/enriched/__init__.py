"""Extensions of the paper's trial space: singular functions, and a separate space for each material.

`corner_functions` selects the singular functions, `splitting` splits the space by region, and `transmission`
assembles the interface rows that couple the regions. See docs/enriched.md.
"""
