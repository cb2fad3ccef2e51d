# M = 26, and 3 + 4 + 6 = 5 + 8 = 13. Bar one half from the cheap contract.
menu = pm.Menu([pm.Contract("low", "a0", 26 + 13, {"q3": None, "q5": None}), pm.Contract("high", "a0", 3 * 26)])
