import copy
import re
import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import rampmesh

gymnasium = pytest.importorskip("gymnasium")
pytest.importorskip("pettingzoo")

from gymnasium.utils.env_checker import check_env  # noqa: E402
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test  # noqa: E402
from pettingzoo.utils import parallel_to_aec  # noqa: E402

from rampmesh.gym import PolicyController, parallel_env  # noqa: E402

ROOT = Path(__file__).parents[2]
ID = "rampmesh.gym:Metering-v0"
PEAK = {"scenario": "commute", "from_": "07:10", "to": "07:30"}
DAYS = ["commute-monday", "commute-tuesday"]


def episode(env, seed, actions):
    """The observations and rewards."""
    steps = [(env.reset(seed=seed)[0], None), *(env.step(action)[:2] for action in actions)]
    return np.array([seen for seen, _ in steps]), np.array([reward for _, reward in steps[1:]])


def random_actions(shape):
    return np.random.default_rng(0).uniform(-1.5, 1.2, shape).astype(np.float32)


@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_passes_and_the_rewards_add_up_to_the_travel_time():
    env = gymnasium.make(ID, **PEAK, noise=0.1, signs=True, render_mode=None).unwrapped
    check_env(env)
    rewards = episode(env, 1, random_actions((20, *env.action_space.shape)))[1]
    result = env.result()
    assert -rewards.sum() == pytest.approx(result.total_travel_time_veh_h)
    limits = result.controls[:, : len(env.signs)]
    assert {*limits[np.isfinite(limits)].round(6)} >= {70, 80} and np.nanmin(limits) >= 50 - 1e-6


@pytest.mark.parametrize(
    "keywords",
    [
        {"storage": 15, "to": "07:29:30"},
        {"plant": "breakdown", "max_wait": 90, "draw": True, "scenario": DAYS},
        {"scenario": "incident", "draw": True, "to": "08:10", "hold": 180},
        {"draw": True, "dt": 7, "to": "07:35"},
        {"scenario": DAYS, "signs": True, "sign_hold": 120, "sign_compliance": 0.7, "hold": 45},
        {"scenario": "incident", "actuators": "ideal", "devices": "limits", "plant": "capacity-drop"},
    ],
)
def test_each_copy_of_a_batch_repeats_the_single_environment(keywords):
    batch = gymnasium.make_vec(ID, num_envs=18, **PEAK | keywords)
    single = rampmesh.MeteringEnv(**PEAK | keywords)
    actions = random_actions((20, *batch.action_space.shape))
    seen, rewards = episode(batch, 5, actions)
    assert seen[-1] in batch.observation_space and len({*rewards[-1]}) == 18
    for number in (0, 17):
        alone = episode(single, 5 + number, actions[:, number])
        assert seen[:, number] == pytest.approx(alone[0], abs=2e-4)
        assert rewards[:, number] == pytest.approx(alone[1], rel=1e-4)


def test_a_batch_resets_itself_to_new_days_as_gymnasiums_own_vector_does():
    keywords = {**PEAK, "to": "07:12", "draw": True, "num_envs": 3}
    ours, theirs = (gymnasium.make_vec(ID, vectorization_mode=mode, **keywords) for mode in (None, "sync"))
    ours = gymnasium.wrappers.vector.RecordEpisodeStatistics(ours)
    days = [ours.reset(seed=0)[0], theirs.reset(seed=0)[0]][:1]
    for action in random_actions((6, *ours.action_space.shape)):
        found, right = ours.step(action), theirs.step(action)
        for one, other in zip(found[:4], right[:4], strict=True):
            assert one.dtype == other.dtype and one == pytest.approx(other, abs=1e-3)
        days += [found[0]] * (not found[1].any())
    assert len(np.unique(np.vstack(days), axis=0)) == 9


def test_noise_differs_between_the_copies_and_detectors_are_not_left_out():
    exact, noisy, sensed = (
        gymnasium.make_vec(ID, num_envs=2, **PEAK, **more).reset(seed=0)[0][:, :-1]
        for more in ({}, {"noise": 0.2}, {"sensors": "detectors"})
    )
    assert 0.03 < np.std(noisy[0] / exact[0] - noisy[1] / exact[1]) < 0.12
    assert np.array_equal(sensed[1], rampmesh.MeteringEnv(**PEAK, sensors="detectors").reset(seed=1)[0][:-1])


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize("make", [gymnasium.make, partial(gymnasium.make_vec, num_envs=2)])
def test_a_copy_goes_on_by_itself_from_the_same_state(make, copied):
    env = make(ID, **PEAK, plant="breakdown", max_wait=120, noise=0.1).unwrapped
    actions = random_actions((6, *env.action_space.shape))
    right = episode(env, 1, actions)[1]
    episode(env, 1, actions[:3])
    other = copied(env)
    for each in (other, env):
        assert np.array_equal([each.step(action)[1] for action in actions[3:]], right[3:])
        each.close()


def test_the_last_observation_is_that_of_the_end():
    short, long = (rampmesh.MeteringEnv(**PEAK | {"to": end}) for end in ("07:15", "07:30"))
    ended, going_on = (episode(env, 0, [-1] * 5)[0][-1] for env in (short, long))
    assert np.array_equal(ended[:-1], going_on[:-1]) and ended[-1] == 1


@pytest.mark.parametrize("make", [gymnasium.make, partial(gymnasium.make_vec, num_envs=2)])
def test_a_wrong_action_is_refused_and_costs_no_step(make):
    env = make(ID, **PEAK).unwrapped
    good = random_actions(env.action_space.shape)
    right = episode(env, 0, [good])[1]
    env.reset(seed=0)
    for wrong in (np.where(good == good.max(), np.nan, good), good[..., 1:], None, "off"):
        with pytest.raises(rampmesh.InputError, match="action"):
            env.step(wrong)
    assert np.array_equal(env.step(good)[1], right[0])


@pytest.mark.filterwarnings("ignore::UserWarning")  # advice on names, and on spaces that differ
def test_pettingzoos_checkers_pass_and_the_regions_make_up_the_whole():
    make = partial(parallel_env, **PEAK | {"to": "07:14"}, agents=2, signs=True, noise=0.1)
    parallel_api_test(make(), num_cycles=6)
    parallel_seed_test(make, num_cycles=3)
    api_test(parallel_to_aec(make()), num_cycles=6)
    env, whole = make(), make().whole
    wished = dict(zip(whole.meters + whole.signs, random_actions(whole.action_space.shape), strict=True))
    env.reset(seed=2)
    seen, rewards, _, _, infos = env.step({r: [wished[d] for d in env.devices[r]] for r in env.agents})
    (_, right), (reward,) = episode(whole, 2, [[*wished.values()]])
    assert rewards == {"r1": reward, "r2": reward}
    assert sum(info["own_reward"] for info in infos.values()) == pytest.approx(reward)
    assert seen["r2"][:-1].tolist() == [right[whole.links.index(link)] for link in env.links["r2"]]
    assert len({*env.links["r1"]} & {*env.links["r2"]}) == 2


def test_a_policy_scores_in_compare_what_it_did_in_the_environment():
    def policy(seen):
        return 0.2 * seen[-1] - 0.8 - seen[: len(env.meters)]

    env = rampmesh.MeteringEnv(**PEAK)
    seen, total = env.reset(seed=0)[0], 0.0
    for _ in range(20):
        seen, reward, *_ = env.step(policy(seen))
        total -= reward
    (run,) = rampmesh.compare(
        **PEAK, actuators="field", controllers=partial(PolicyController, policy=policy)
    ).runs
    assert run.total_travel_time_veh_h == pytest.approx(total) != run.no_control_total_travel_time_veh_h


def test_the_programs_of_the_manual_run():
    names = {}
    for program in re.findall(r"```python\n(.*?)```", (ROOT / "docs/learning.md").read_text("utf-8"), re.S):
        exec(program, names)
    assert [row.controller for row in names["study"].standings] == ["alinea", "learned"]


@pytest.mark.study
def test_the_example_learns_what_helps_on_other_days():
    main = runpy.run_path(str(ROOT / "scripts/train_policy.py"))["main"]
    before, after = (main(["--rounds", rounds]).standings[1].measures for rounds in ("0", "10"))
    assert after["delay_veh_h"].mean < before["delay_veh_h"].mean and after["delay_saved_pct"].mean > 0
