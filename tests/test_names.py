"""A channel is called `channel` everywhere, and users' names are shown as they typed them."""

import inspect

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import repeatlab as rl


def test_no_public_signature_has_ch():
    things = [getattr(module, name) for module in (rl, rl.paper, rl.classical, rl.dna) for name in module.__all__]
    members = [member for thing in things if inspect.isclass(thing) for _, member in inspect.getmembers(thing)]
    functions = list(filter(inspect.isfunction, things + members))
    assert len(functions) > 100
    assert [one.__qualname__ for one in functions if "ch" in inspect.signature(one).parameters] == []
    assert rl.block_capacity(channel="deletion:0.5", n=1).lower == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("name", ["_mine", "_child0", "cost $5 vs $6", r"$\nonsense$", r"a\$b", "_$x_$", "<b>&"])
def test_a_legend_shows_a_name_as_typed(name):
    table = pd.DataFrame({"code": [name, "other"], "parameter": 0.1, "failed": 5, "trials": 10})
    ax = rl.plot_curves(table)
    for is_redrawn in (False, True):
        first, second = (ax.legend() if is_redrawn else ax.get_legend()).get_texts()
        assert is_redrawn or (first.get_text(), second.get_text()) == (name, "other")
        plain = ax.text(0, 0, name, parse_math=False, fontproperties=first.get_fontproperties())
        ax.figure.canvas.draw()
        assert first.get_window_extent().width == pytest.approx(plain.get_window_extent().width, abs=0.5)
    plt.close(ax.figure)


def test_a_table_in_a_notebook_keeps_text_as_text():
    channel = rl.channel([{"0": 1}, {"1": 1}])
    channel.text = "<b>$5 vs $6"
    html = channel._repr_html_()
    assert "&lt;b&gt;$5 vs $6" in html
    assert "tex2jax_ignore" in html


@pytest.mark.parametrize(
    "call",
    [
        rl.channel,
        rl.capacity_bounds,
        rl.information_rate,
        lambda channel: rl.design(channel, 10),
        lambda channel: rl.posterior(channel, "1", [0.5]),
        lambda channel: rl.paper.codebook(channel, ["01", "10"]),
        lambda channel: rl.failure_curve(rl.classical.VT(7), channel),
        lambda channel: rl.failure_curve(rl.classical.VT(7), ["deletion:0.1", channel]),
    ],
)
def test_a_function_for_bits_names_the_alphabet_of_a_dna_channel(call):
    with pytest.raises(ValueError, match="alphabet ACGT"):
        call(rl.dna.channel("ids:0,0.1,0"))
