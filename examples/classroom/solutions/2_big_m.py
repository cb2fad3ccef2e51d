# Nobody accepts a price above the largest value, so no price need exceed it, and neither can x - v or v - x.
big_m = market.values.max()
