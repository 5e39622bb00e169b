"""A refusal comes before the work, and names its cause."""

import errno

import pytest

import repeatlab as rl


def coins(rng, trials, **_):
    raise AssertionError("the work was started")


@pytest.mark.parametrize(
    ("spec", "size"),
    [
        ("deletion:0.9", {"message_bits": 2**28}),
        ("poisson:0.1", {"message_bits": 2**27}),
        ("poisson:40", {"length": 2**28}),
        ("ids:0.3,0.3,0.3", {"message_bits": 2**28}),
    ],
)
def test_a_code_that_would_pass_the_limit_is_refused_before_the_search(spec, size, monkeypatch):
    monkeypatch.delattr("repeatlab.codes.designer.design.Designer")
    with pytest.raises(ValueError, match="the limit is 4294967296 bits"):
        rl.design(spec, **size)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"trials": 10**15}, "limit of 10000000 batches"),
        ({"grid": {"a": range(10**4), "b": range(10**4)}}, "limit of 10000000 points"),
        ({"client": 4}, "client must be"),
        ({"client": "cluster"}, "client must be"),
    ],
)
def test_sweeps_that_cannot_run(options, cause):
    with pytest.raises(ValueError, match=cause):
        rl.sweep(coins, **{"grid": {}} | options)


def test_a_store_that_cannot_be_locked_is_named(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", no_locks)
    with pytest.raises(OSError, match=r"cannot be locked.*counts\.csv"):
        rl.sweep(coins, {}, store=tmp_path / "counts.csv")


def test_messages_about_channels():
    class Mine(rl.Channel):
        pass

    for call, cause in [
        (lambda: rl.channel("poisson:900"), "more than 1000 times.*smaller mean"),
        (lambda: rl.recorded_channel(["10M"]), "samtools calmd"),
        (lambda: rl.design(Mine(), 10), "Mine is a subclass of Channel that does not set"),
        (lambda: Mine().transmit("01"), "Mine is a subclass"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"columns": [], "data": [[]]}, "does not match its columns"),
        ({"columns": 2, "data": [[0, 0.1], [1, 0.9]]}, "does not match its columns"),
        (
            {"columns": ["copies", "p"], "data": [[0, 0.1], [1, 0.9]], "index": 3},
            "does not match its columns and its index",
        ),
    ],
)
def test_a_table_whose_parts_do_not_match_is_refused(table, cause):
    with pytest.raises(ValueError, match=cause):
        rl.channel(table)


def test_a_header_with_no_numbers_below_it_is_refused(tmp_path):
    (tmp_path / "channel.csv").write_text(",0\nfoo,bar\n")
    with pytest.raises(ValueError, match="is not a channel: line 2"):
        rl.read_channel(tmp_path / "channel.csv")


def test_resume_is_checked_even_where_it_is_not_needed():
    with pytest.raises(ValueError, match="resume"):
        rl.capacity_bounds("sticky:0.2", resume="banana")


def test_a_bound_names_the_reduced_channel_only_if_it_was_computed_for_that(tmp_path):
    found = rl.capacity_bounds("repeat:0.1,0,0.9", seconds=0.2, certificate=tmp_path / "proof.json")
    assert "Markov input, by windows" in found.lowers
    assert any("for repeat:0.1,0.9" in method for method in found.lowers)
