"""Draws hammer.png: the record that the hammer guide makes, and the profile that it finds.

marmousi.png is from the part `picture` of experiments/studies/grids.py, and line.png from the part `hammer` of line.py.
"""

import re
from pathlib import Path

from matplotlib.figure import Figure

import jaxfwi as fwi

HERE = Path(__file__).parent

guide = (HERE.parent / "guides" / "hammer.md").read_text(encoding="utf-8")
exec(re.findall(r"(?ms)^```python\n(.*?)^```", guide)[0], example := {})

figure = Figure((9, 4), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=[3, 2])
fwi.plots.gather(example["traces"], example["survey"], ax=left).set_title("The raw record")
fwi.plots.posterior(example["posterior"], example["soil"], ax=right).set_title("The ground beneath it")
figure.savefig(HERE / "hammer.png", dpi=110)
