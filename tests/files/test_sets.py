import collections
import gzip
import hashlib
import pickle

import pytest
from helpers import ROOT

from benchmarks.sets.__main__ import document
from qswitch_gym import InputError, load_switch, switch_set
from qswitch_gym.switch.description import features_of

FOLDER = ROOT / "qswitch_gym" / "scenarios" / "sets"
DIGESTS = {
    "train": "cfeab4f3a30a507d",
    "validation": "105ba656a37a44dd",
    "test": "6f1803b771e53021",
}
MAIN_FEATURES = {
    "groups": {"groups"},
    "ages": {"cutoff"},
    "memories": {"attempts", "purify_rounds"},
    "pools": {"shared_memories"},
    "rounds": {"swap_rounds"},
    "losses": {"deadline", "queue_limit"},
    "bursts": {"burstiness"},
}


@pytest.mark.parametrize("name", DIGESTS)
def test_a_set_never_changes(name):
    text = gzip.decompress((FOLDER / f"{name}.jsonl.gz").read_bytes())
    assert hashlib.sha256(text).hexdigest()[:16] == DIGESTS[name]
    assert pickle.loads(pickle.dumps(switch_set(name))) is switch_set(name)


def test_the_sets_are_small_files():
    assert sum(path.stat().st_size for path in FOLDER.glob("*.gz")) < 2e6


@pytest.mark.parametrize(("name", "count"), [("validation", 96), ("test", 48)])
def test_the_families_are_of_one_size_and_a_third_are_large(name, count):
    switches = switch_set(name)
    families = [switch.name.split("-")[-2] for switch in switches]
    assert collections.Counter(families) == dict.fromkeys(["pairs", *MAIN_FEATURES], count // 8)
    sizes = [len(switch.nodes) for switch in switches]
    assert sum(16 <= size <= 40 for size in sizes) == count // 3
    assert sum(3 <= size <= 10 for size in sizes) == 2 * count // 3
    for family, switch in zip(families, switches, strict=True):
        assert family == "pairs" or features_of(switch) & MAIN_FEATURES[family], switch


@pytest.mark.slow
def test_every_training_switch_is_small_and_none_is_held_out():
    switches = set(switch_set("train"))
    assert len(switches) >= 2_000
    assert {len(switch.nodes) for switch in switches} == set(range(3, 11))
    assert not switches & {*switch_set("validation"), *switch_set("test")}


def test_the_script_draws_a_switch_of_the_family():
    assert features_of(load_switch(document("train", "groups", 1))) >= {"groups"}


def test_it_is_a_sequence():
    switches = switch_set("test")
    assert switches[-1] is switches[47]
    assert switches[1::8] == [switch for switch in switches if switch.name.startswith("groups")]
    with pytest.raises(IndexError):
        switches[48]
    with pytest.raises(InputError, match="did you mean 'train'"):
        switch_set("training")
