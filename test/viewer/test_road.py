import pytest
from shapely.geometry import MultiPoint, Polygon
from shapely.ops import unary_union

from ntrailer_ros import derive, load_vehicle
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.simulation.offline import OfflineSimulator
from ntrailer_ros.simulation.scenarios import SCENARIOS, scenario_drive
from ntrailer_ros.viewer.road import road_of


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("name", ["semi", "trailer_robot"])
def test_the_vehicle_stays_on_the_road(name, scenario):
    model = derive(load_vehicle(name))
    surface, markings = road_of(scenario, model.vehicle)
    triangles = [Polygon(corners) for corners in surface.reshape(-1, 3, 2)]
    assert all(triangle.exterior.is_ccw for triangle in triangles)
    states = OfflineSimulator(model).run(scenario_drive(scenario, model.vehicle)).states[::50]
    corners = body_corners(model, states).reshape(-1, 2).tolist()
    assert unary_union(triangles).contains(MultiPoint(corners + markings.tolist()))
    assert bool(len(markings)) == (scenario in ("lane_change", "highway"))
