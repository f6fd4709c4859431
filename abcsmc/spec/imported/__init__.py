"""Models and problems in SBML and PEtab, turned into a network, its data and its priors."""
