# Each type uses only its own outcome, so that outcome can carry the type's whole value. H_mu = 1 + 1/2 + 1/2.
menu = pm.Menu([pm.Contract("A", "a0", upfront=0, usage_prices={"q0": 12, "q1": 6, "q2": 3})])
