# The virtual values are -2, -3, 3 and 12, so the best tail starts at alpha = 50. The thorough job has level 0.9.
menu = pm.Menu([pm.Contract("A", "thorough", upfront=50 * 0.9)])
