"""A line of shots on solid ground, compared frequency by frequency.

shots.py     which traces are used: checks, the band, and screening
spectra.py   their spectra and weights, and the sources and gains that fit a model to them
tasks.py     the solver's work, cut into stretches of the line and bands of frequency
term.py      the data term: the misfit, its derivatives, and its noise
review.py    quality control, and the shots as they were compared
"""
