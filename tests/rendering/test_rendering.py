import gymnasium as gym
import numpy as np
import pytest
from helpers import make, switch_of
from PIL import Image

SERVED_GREEN = (0, 158, 115)


def frames(mode, switch=None):
    env = make(switch or switch_of(request_rate=0), render_mode=mode)
    nodes, edges = len(env.unwrapped.switch.nodes), len(env.unwrapped.switch.edges)
    env.reset(seed=0, options={"entanglement": [2] * nodes, "requests": [3] * edges})
    before = env.render()
    env.step([1] + [0] * (edges - 1))
    return before, env.render()


def test_text_shows_buffers_queues_and_what_was_served():
    before, after = frames("ansi")
    assert "0 [##] 2/2" in before
    assert "0-1: 2 *" in after
    assert "1-2: 3\n" in after


@pytest.mark.parametrize("switch", [None, "k32"])
def test_the_picture_marks_the_served_edge(switch):
    before, after = (
        (frame == SERVED_GREEN).all(axis=2).sum() for frame in frames("rgb_array", switch)
    )
    assert after > before + 50


def test_human_mode_without_a_screen_says_so(monkeypatch):
    import matplotlib

    matplotlib.use("agg")
    env = make(render_mode="human")
    with pytest.warns(UserWarning, match="no screen"):
        env.reset(seed=0)
    env.close()


@pytest.mark.slow
def test_record_video(tmp_path):
    env = gym.wrappers.RecordVideo(make(render_mode="rgb_array", max_episode_steps=4), "videos")
    env.reset(seed=0)
    for _ in range(4):
        env.step(np.zeros(6))
    env.close()
    (video,) = (tmp_path / "videos").glob("*.mp4")
    assert video.stat().st_size > 1000


def test_the_render_command(qswitch):
    qswitch("render", "triangle", "--policy", "lp1:frame=5", "--slots", 6, "--out", "run.gif")
    with Image.open("run.gif") as picture:
        assert picture.n_frames == 6


def test_text_shows_groups_ages_and_fidelity():
    before, _ = frames("ansi", switch_of([(0, 1, 2)], link_fidelity=0.9))
    assert "2/2 age 0,1" in before
    assert "0-1-2: 3 F=0.732" in before


def test_the_picture_shows_a_groups_spokes_and_ages():
    def pixels(switch):
        return (frames("rgb_array", switch)[1] == SERVED_GREEN).all(axis=2).sum()

    assert pixels(switch_of([range(6)])) > 2 * pixels(switch_of([(0, 1)], nodes=range(6)))
    env = make(switch_of([(0, 1)], cutoff=50, buffer_size=1), render_mode="rgb_array")
    young, old = ((env.reset(options={"age": [[age]] * 2}), env.render())[1] for age in (0, 40))
    assert old.mean() > young.mean()


def test_a_name_that_cannot_be_drawn_earns_a_warning():
    with pytest.warns(UserWarning, match="cannot draw '東京'"):
        frames("rgb_array", switch_of([("東京", "Plzeň")]))
