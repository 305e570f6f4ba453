import numpy as np
import pytest

from ntrailer_ros import NtrailerError
from ntrailer_ros.simulation.offline import simulate
from ntrailer_ros.simulation.scenarios import (
    SCENARIOS,
    describe_scenario,
    find_scenario,
    scenario_drive,
)
from support.vehicles import model_of

TURNS = {
    "intersection": 90,
    "roundabout": 180,
    "slip_lane": -90,
    "lane_change": 0,
    "curved_road": 0,
    "highway": 0,
}


@pytest.mark.parametrize("vehicle", ["semi", "trailer_robot", "wb_100t"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_turns_as_described_from_rest_to_rest(name, vehicle):
    model = model_of(vehicle)
    run = simulate(model, scenario_drive(name, model.vehicle, 0.02))
    assert np.degrees(run.states[-1, 2]) == pytest.approx(TURNS[name], abs=0.2)
    assert run.controls[[0, -1], 0].tolist() == [0, 0]


@pytest.mark.parametrize("name", ["lane_change", "highway"])
def test_the_lane_change_moves_by_one_lane(name):
    model = model_of("car_one_trailer")
    run = simulate(model, scenario_drive(name, model.vehicle))
    assert run.states[-1, 1] == pytest.approx(3.5, abs=0.02)


def test_names_are_forgiving():
    assert find_scenario("Slip-Lane") is SCENARIOS["slip_lane"]
    with pytest.raises(NtrailerError, match="Did you mean 'roundabout'"):
        find_scenario("roundabot")


@pytest.mark.parametrize("vehicle", ["semi", "trailer_robot"])
def test_the_description_gives_the_radius_that_is_driven(vehicle):
    model = model_of(vehicle)
    run = simulate(model, scenario_drive("intersection", model.vehicle))
    radius = np.abs(model.centres_of_rotation(run.states, run.controls)[:, 0, 1]).min()
    assert f"of {radius:.3g} m radius" in describe_scenario("intersection", model.vehicle)
