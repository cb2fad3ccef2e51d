# The startup's IR is tight, so A costs 28. The enterprise values A at 40, so it must keep a rent of 12 on B.
menu = pm.Menu([pm.Contract("A", "quick", 28), pm.Contract("B", "thorough", 65 - 12)])
