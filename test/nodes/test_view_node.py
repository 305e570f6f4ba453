"""The live page, in a real browser."""

import io
import math
import os
import re
import signal
import socket
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import binary_opening

from support.browser import chromium
from support.ros import LATCHED

# isort: split
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry

from ntrailer_ros.msg import PlanStatus, VehicleState
from ntrailer_ros.planning.maps.map_file import read_map
from ntrailer_ros.viewer import framing

viser = pytest.importorskip("viser")

PATIENCE = 150  # s; a browser without a graphics card is slow on a busy machine
HOSTILE = "<img src=x onerror=alert(1)> **b** {7*7}"
ROBOT = f"""
vehicle:
  name: "{HOSTILE}"
  drive: differential
  chain: [tug, cart]
  units:
    tug: {{axles: {{drive: {{x: 0, track: 0.5}}}}, rear_hitch: {{x: -0.3}}}}
    cart: {{front_hitch: {{x: 1}}, axles: {{axle: {{x: 0, track: 0.5}}}}}}
"""


@pytest.fixture(scope="module")
def browser():
    with chromium("--use-angle=swiftshader", "--enable-unsafe-swiftshader") as browser:
        yield browser


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)


def address_of(graph, process):
    def printed():
        assert process.popen.poll() is None
        return re.search(r"The live page is at (http://127.0.0.1:(\d+))", process.output)

    found = graph.wait(printed, "the page's address", PATIENCE)
    return found[1], int(found[2])


class Visit:
    """A browser's tab, which keeps what went wrong in it."""

    def __init__(self, browser, graph, address):
        self.graph, self.faults = graph, []
        self.page = page = browser.new_page(viewport={"width": 800, "height": 380})
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", self.faults.append)
        page.on("dialog", self.faults.append)
        own = (address, "blob:", "data:")
        page.on("request", lambda r: r.url.startswith(own) or self.faults.append(r.url))
        page.goto(f"{address}/?fixedDpr=0.4")
        page.add_style_tag(content="[role=alert] {display: none}")  # of software rendering

    def wait(self, condition, what):
        def patiently():
            self.graph.spin(0.3)
            return condition()

        return self.graph.wait(patiently, what, PATIENCE)

    @property
    def text(self):
        return self.page.locator("#readouts").inner_text()

    def says(self, pattern):
        try:
            self.wait(lambda: re.search(pattern, self.text), pattern)
        finally:
            print(self.text)

    def pick(self, label, option):
        self.page.get_by_role("combobox", name=label).click()
        self.page.get_by_role("option", name=option, exact=True).dispatch_event("click")
        self.page.evaluate("document.activeElement.blur()")

    @property
    def canvas(self):
        return self.page.locator("canvas").first.bounding_box()

    def colours(self):
        picture = Image.open(io.BytesIO(self.page.screenshot(clip=self.canvas))).convert("RGB")
        return np.moveaxis(np.asarray(picture, int), -1, 0)

    def road_share(self):
        """How much of the picture is filled with a road's grey."""
        colours = self.colours()
        grey = (np.ptp(colours, axis=0) < 15) & (abs(colours[0] - 170) < 35)
        return binary_opening(grey, np.ones((9, 9))).mean()

    def vehicle_is_at(self, pixel):
        """Whether there are pixels of a body's blue, and their middle is near this one."""
        red, green, blue = self.colours()
        # The tractor's trail and plan are blue too, but they are thin lines.
        solid = binary_opening((blue - red > 90) & (blue - green > 30), np.ones((5, 5)))
        rows, columns = np.nonzero(solid)
        return len(rows) > 20 and math.dist((np.median(columns), np.median(rows)), pixel) < 12

    def pixel_of(self, x, y):
        """Of a point on the yard's ground."""
        grid, canvas = read_map("yard").grid, self.canvas
        right, away = np.array([x, y]) - framing.map_centre(grid)[:2]
        depth = framing.map_distance(grid) + away * math.cos(framing.PITCH)
        scale = canvas["height"] / 2 / math.tan(framing.FIELD_OF_VIEW / 2) / depth
        up = away * math.sin(framing.PITCH)
        return canvas["width"] / 2 + scale * right, canvas["height"] / 2 - scale * up


@pytest.mark.timeout(600)
def test_the_first_run_backs_into_a_bay_once_it_is_watched_and_then_waits(browser, graph):
    quick = "-p", "draw_rate:=1", "-p", "planner_node:speed:=4.0", "-p", "time_limit:=200.0"
    process = graph.ntrailer("sim", "--view", "--scenario", "yard", "--ros-args", *quick)
    statuses = graph.listen(PlanStatus, "plan_status", LATCHED)
    states = graph.listen(VehicleState, "vehicle_state", 1)
    address = address_of(graph, process)[0]
    graph.wait(lambda: statuses and states)
    graph.spin(3)
    assert statuses[-1].status == "idle"

    visit = Visit(browser, graph, address)
    visit.says("Planner\\s+Arrived")
    assert states[-1].state[0] == pytest.approx(-12, abs=0.2)
    assert max(state.control[0] for state in states) <= 0
    visit.wait(lambda: visit.vehicle_is_at(visit.pixel_of(-12, -26)), "the semi in its bay")
    assert visit.page.get_by_text("Click a free bay").is_visible()
    assert statuses[-1].status == "arrived"
    visit.page.mouse.click(*visit.pixel_of(24, -27))
    visit.says("Planner\\s+Driving")
    visit.page.close()
    assert visit.faults == []
    assert process.interrupt() == 0 and "Traceback" not in process.output


@pytest.mark.timeout(900)
def test_a_user_watches_drives_and_docks(browser, graph):
    quick = "-p", "draw_rate:=2", "-p", "planner_node:speed:=4.0", "-p", "time_limit:=200.0"
    process = graph.ntrailer(
        "sim", "--view", "--vehicle=tugger_train", "--scenario=none", "--ros-args", *quick
    )
    states = graph.listen(VehicleState, "vehicle_state", 1)
    visit = Visit(browser, graph, address_of(graph, process)[0])
    visit.says(r"tugger_train\s+Speed\s+0.00 m/s")

    assert visit.road_share() == 0
    visit.pick("Scenario", "roundabout")
    visit.says(r"Pose\s+x [1-9].*\s+RWA\s+\d\.\d\d on third")
    visit.wait(lambda: visit.page.locator(".uplot").count() == 2, "both plots")
    visit.wait(lambda: visit.road_share() > 0.05, "the road")

    visit.pick("Vehicle", "semi")
    visit.says(r"Vehicle\s+semi")
    visit.pick("Scenario", "yard")
    visit.says("Planner\\s+Idle")
    visit.wait(lambda: visit.vehicle_is_at(visit.pixel_of(-3, 0)), "the semi at its start")

    # By hand: forward and to the left, until a key stops it.
    visit.page.keyboard.press("j")
    visit.page.keyboard.press("i")
    visit.wait(lambda: states[-1].distance > 0.5, "the semi to move")
    visit.page.keyboard.press("Space")
    visit.wait(lambda: states[-1].control[0] == 0, "the semi to stop")
    x, y, yaw, _, steering = states[-1].state
    assert min(x, y, yaw) > 0 and steering == pytest.approx(0.2 * 0.7)
    visit.page.get_by_role("button", name="Restart").click()
    visit.wait(lambda: states[-1].distance == 0, "the semi to return")

    # A careless click: the bay at x = 12 is 5.4 m wide, and reaches from y = -35 to -21.
    statuses = graph.listen(PlanStatus, "plan_status", LATCHED)
    poses = graph.listen(PoseStamped, "trailer/pose", 1)
    visit.page.mouse.click(*visit.pixel_of(12.8, -27))
    busy = ("idle", "planning", "driving")
    visit.wait(lambda: statuses and statuses[-1].status not in busy, "the end of the manoeuvre")
    assert statuses[-1].status == "arrived", statuses[-1].message
    visit.says("Planner\\s+Arrived")
    axle = poses[-1].pose.position
    assert abs(axle.x - 12) < 1 and -31 < axle.y < -28
    assert np.sin(states[-1].state[2:4]) == pytest.approx([1, 1], abs=0.01)  # it has backed in
    visit.wait(lambda: visit.vehicle_is_at(visit.pixel_of(12, -25)), "the semi in its bay")

    def leaves():
        visit.page.keyboard.press("i")
        visit.page.wait_for_timeout(500)
        return states[-1].control[0] > 0

    # While a real vehicle is on the same topics, the page does nothing.
    base = graph.node.create_publisher(Odometry, "odom", 1)
    visit.wait(lambda: "Another node publishes 'odom'" in process.output, "its discovery")
    visit.wait(lambda: visit.page.keyboard.press("Space") or "nothing" in visit.text, "a refusal")
    assert not any(visit.wait(lambda: [leaves()], "an attempt")[0] for _ in range(3))
    graph.node.destroy_publisher(base)

    # A browser that goes takes its hands off the controls.
    visit.wait(leaves, "the semi to leave")
    visit.page.close()
    visit.wait(lambda: states[-1].control[0] == 0, "the semi to stop by itself")
    assert visit.faults == []
    assert process.interrupt() == 0 and "Traceback" not in process.output


@pytest.mark.timeout(600)
def test_beside_a_robot_the_page_only_shows(browser, graph, tmp_path):
    (tmp_path / "tug.yaml").write_text(ROBOT)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        taken = busy.getsockname()[1]
        process = graph.ntrailer(
            *("robot", "--vehicle", tmp_path / "tug.yaml", "--view", taken),
            *("--ros-args", "-p", "commands:=true", "-p", "draw_rate:=2"),
        )
        address, port = address_of(graph, process)
    assert taken < port < taken + 100
    odometry = Odometry(child_frame_id="base_link")
    odometry.header.frame_id, odometry.pose.pose.position.x = "odom", 7.0
    publisher = graph.publisher(Odometry, "odom")
    graph.node.create_timer(0.2, lambda: publisher.publish(odometry))

    visit = Visit(browser, graph, address)
    visit.says(re.escape(HOSTILE) + r"[\s\S]*x 7.00 m[\s\S]*Hitch of cart\s+.*±\d.*\(model\)")
    for role in ("slider", "combobox"):
        assert visit.page.get_by_role(role).count() == 0
    assert visit.page.locator("#readouts img, .tabler-icon-share").count() == 0
    published = graph.node.get_publisher_names_and_types_by_node("view_node", "/")
    topics = {name for name, _ in published if not name.endswith("/_unhurried")}
    assert topics <= {"/rosout", "/parameter_events"}
    assert graph.node.get_client_names_and_types_by_node("view_node", "/") == []
    visit.page.close()
    assert visit.faults == []

    # The page's process does not outlive the run, even one that is killed.
    process.popen.kill()

    def is_closed():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port))

    graph.wait(is_closed, "the page to close", PATIENCE)


def test_play_runs_the_vehicle_and_a_page_that_cannot_hold_it_up(graph, tmp_path):
    (tmp_path / "log.csv").write_text(
        "t,speed,steering_angle\n" + "".join(f"{t / 10},2,0.1\n" for t in range(31))
    )
    states = graph.listen(VehicleState, "vehicle_state")
    process = graph.ntrailer("play", "--view", tmp_path / "log.csv", "--vehicle", "semi")
    address_of(graph, process)
    graph.wait(lambda: states, "the log's start", PATIENCE)
    children = Path(f"/proc/{process.popen.pid}/task/{process.popen.pid}/children").read_text()
    page = int(children.split()[-1])
    assert "view_node" in Path(f"/proc/{page}/cmdline").read_text()
    os.kill(page, signal.SIGSTOP)  # which is worse than any browser
    try:
        graph.wait(lambda: states[-1].distance == pytest.approx(6, abs=0.25), "the log's end")
    finally:
        os.kill(page, signal.SIGCONT)
    graph.wait(lambda: "The page stays" in process.output)
    assert process.interrupt() == 0 and "Traceback" not in process.output
    assert not Path(f"/proc/{page}").exists()
