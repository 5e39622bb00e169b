"""Rough models that steer the design. Their predictions of rate are never reported, since the code is measured later.

Their model of time also says how many test frames a budget buys.

modulation.py   which symbols suit the channel: plain bits, or runs from a table?
profile.py      how much information does a bit carry, as more of the word is known?
schedule.py     given that profile, which pilots and levels should a word have?
"""
