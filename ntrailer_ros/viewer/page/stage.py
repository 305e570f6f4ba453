"""The page's 3D view: a scene's shapes, the map, and the camera."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import viser
from numpy.typing import ArrayLike

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.geometry.se2 import compose, invert, transform_points
from ntrailer_ros.report.palette import map_image
from ntrailer_ros.vehicle.types import Vehicle
from ntrailer_ros.viewer import framing
from ntrailer_ros.viewer.scene import Scene
from ntrailer_ros.viewer.shapes import Colour, Primitive, PrimitiveKey

_MAX_PIXELS = 2048  # along a map's side


class Stage:
    """Draws a scene in viser. The world moves under the camera, so a user can orbit a vehicle."""

    def __init__(self, server: viser.ViserServer) -> None:
        self._server, self._api = server, server.scene
        # Without a graphics card, the default shadows and environment map take most of a frame.
        self._api.configure_default_lights(enabled=False, cast_shadow=False)
        self._api.configure_environment_map(None)
        self._api.add_light_ambient("/sky", intensity=1.7)
        self._api.add_light_directional("/sun", intensity=1.9, position=(-1.0, -2.0, 3.0))
        self._frames: dict[str, Any] = {}
        self._drawn: dict[str, tuple[Primitive, Any]] = {}
        self._layers: dict[str, list[Any]] = {}
        self._scene: Scene | None = None
        self._grid: Grid | None = None
        self._ground: Any = None
        self._camera_distance = 0.0
        self._view_T_map: Array = np.zeros(3)

    def show_map(self, grid: Grid | None) -> None:
        self._grid, self._ground = grid, self._ground and self._ground.remove()

    def show(self, scene: Scene, odom_T_map: ArrayLike, follow: bool) -> None:
        model, grid = scene.model, self._grid
        if scene is not self._scene:
            self._scene = scene
            self.show_map(grid)
            for _, handle in self._drawn.values():
                handle.remove()
            self._drawn.clear()
        poses = model.poses(scene.state)
        if grid and not follow:
            odom_T_view = compose(odom_T_map, framing.map_centre(grid))
            distance = framing.map_distance(grid)
        else:
            odom_T_view = np.array([*poses[:, :2].mean(axis=0), 0.0])
            distance = 0.8 * framing.following_distance(model.vehicle)
        view_T_odom = invert(odom_T_view)
        self._view_T_map = compose(view_T_odom, odom_T_map)
        self._aim_camera(distance)
        changes = scene.changes()
        with self._server.atomic():
            self._place("/odom", view_T_odom)
            self._place("/map", self._view_T_map)
            for index, pose in enumerate(compose(view_T_odom, poses)):
                self._place(f"/unit{index}", pose)
            self._place_ground(model.vehicle, odom_T_view)
            for key, shape in changes.items():
                self._draw(key, shape)

    def show_layer(self, layer: str, shapes: Mapping[PrimitiveKey, Primitive]) -> None:
        """Replace a drawing, such as the plan or a scan. Its fixed frame is the map's."""
        with self._server.atomic():
            for handle in self._layers.pop(layer, []):
                handle.remove()
            for number, shape in enumerate(shapes.values()):
                frame = "map" if shape.unit is None else f"unit{shape.unit}"
                handle = self._add(f"/{frame}/{layer.replace('/', '.')}{number}", shape)
                self._layers.setdefault(layer, []).append(handle)

    def on_map(self, origin: ArrayLike, direction: ArrayLike) -> Array | None:
        """Where a ray from the camera meets the ground, in the map's frame."""
        start, ray = np.asarray(origin, float), np.asarray(direction, float)
        if not (np.abs([start, ray]) < 1e7).all() or start[2] < 0 or ray[2] > -1e-3:
            return None
        hit = start - ray * start[2] / ray[2]
        point: Array = transform_points(invert(self._view_T_map), [hit[:2]])[0]
        return point

    def _aim_camera(self, distance: float) -> None:
        if distance == self._camera_distance:
            return
        self._camera_distance = distance
        position = distance * np.array([0, -math.cos(framing.PITCH), math.sin(framing.PITCH)])
        cameras: list[Any] = [client.camera for client in self._server.get_clients().values()]
        for camera in [self._server.initial_camera, *cameras]:
            camera.position, camera.look_at = position, (0.0, 0.0, 0.0)
            camera.fov = framing.FIELD_OF_VIEW
            camera.near, camera.far = distance / 20, distance * 30

    def _place_ground(self, vehicle: Vehicle, odom_T_view: Array) -> None:
        cell = framing.grid_cell(vehicle)
        if self._ground is None and self._grid:
            self._ground = self._add_map(self._grid)
        elif self._ground is None:
            side = 2 * cell * math.ceil(3 * framing.following_distance(vehicle) / cell)
            ticks = np.arange(-side / 2, side / 2 + cell / 2, cell)
            along = np.array([[(-side / 2, t, 0), (side / 2, t, 0)] for t in ticks])
            ends = np.concatenate([along, along[..., [1, 0, 2]]])
            self._ground = self._api.add_line_segments(
                "/ground", ends, (222, 222, 222), thickness=1, thickness_units="screen"
            )
        if not self._grid:
            self._ground.position = (*(-odom_T_view[:2] % cell), 0.0)

    def _add_map(self, grid: Grid) -> Any:
        pixels, pixel_size = map_image(grid, _MAX_PIXELS)
        rows, columns = np.array(pixels.shape[:2]) * pixel_size
        x, y, yaw = compose(grid.origin, (columns / 2, rows / 2, 0.0))
        zoom = max(1, _MAX_PIXELS // max(pixels.shape[:2]))  # so that the browser blurs no cell
        image = pixels.repeat(zoom, axis=0).repeat(zoom, axis=1)
        return self._api.add_image(
            "/map/ground",
            image,
            columns,
            rows,
            format="png",
            cast_shadow=False,
            receive_shadow=False,
            position=(x, y, 0.0),
            wxyz=_quaternion(yaw),
        )

    def _place(self, name: str, pose: Array) -> None:
        if name not in self._frames:
            self._frames[name] = self._api.add_frame(name, show_axes=False)
        self._frames[name].position, self._frames[name].wxyz = (
            (*pose[:2], 0.0),
            _quaternion(pose[2]),
        )

    def _draw(self, key: PrimitiveKey, shape: Primitive | None) -> None:
        name = f"{key[0].replace('/', '.')}.{key[1]}"
        before, handle = self._drawn.pop(name, (None, None))
        if before and shape and (before.size, before.colour[3]) == (shape.size, shape.colour[3]):
            _update(handle, before, shape)
        else:
            if handle:
                handle.remove()
            if shape is None:
                return
            frame = "odom" if shape.unit is None else f"unit{shape.unit}"
            handle = self._add(f"/{frame}/{name}", shape)
        self._drawn[name] = shape, handle

    def _add(self, name: str, shape: Primitive) -> Any:
        api, colour = self._api, _rgb(shape.colour)
        pose: dict[str, Any] = {"position": shape.pose[:3], "wxyz": shape.orientation}
        if shape.kind == "text":
            return api.add_label(name, shape.text, anchor="center-center", **pose)
        if shape.kind == "points":
            size = max(shape.size[0], self._camera_distance / 250)  # a few pixels at least
            return api.add_point_cloud(
                name, _vertices(shape), colour, point_size=size, precision="float32", **pose
            )
        if shape.kind == "lines":
            width = 8 * shape.size[0] / self._scene.model.vehicle.wheel_radius if self._scene else 2
            ends = _vertices(shape).reshape(-1, 2, 3)
            return api.add_line_segments(
                name, ends, colour, thickness=width, thickness_units="screen", **pose
            )
        opacity = shape.colour[3] if shape.colour[3] < 1 else None
        solid = {"color": colour, "opacity": opacity, "cast_shadow": False, **pose}
        solid["receive_shadow"] = False
        if shape.kind == "box":
            return api.add_box(name, dimensions=np.array(shape.size), **solid)
        if shape.kind == "wheel":
            radius, width = shape.size[0] / 2, shape.size[2]
            return api.add_cylinder(name, radius, width, radial_segments=16, **solid)
        return api.add_mesh_simple(name, _vertices(shape), _faces(shape), side="double", **solid)


def _update(handle: Any, before: Primitive, shape: Primitive) -> None:
    handle.position, handle.wxyz = shape.pose[:3], shape.orientation
    if shape.text != before.text:
        handle.text = shape.text
    if shape.colour != before.colour:
        handle.color = _rgb(shape.colour)
    if shape.points != before.points and shape.kind == "lines":
        handle.points = _vertices(shape).reshape(-1, 2, 3)
    elif shape.points != before.points:
        handle.vertices, handle.faces = _vertices(shape), _faces(shape)


def _vertices(shape: Primitive) -> Any:
    return np.pad(shape.xy, [(0, 0), (0, 1)]).astype(np.float32)


def _faces(shape: Primitive) -> Any:
    return np.arange(len(shape.points) // 2, dtype=np.uint32).reshape(-1, 3)


def _rgb(colour: Colour) -> tuple[int, int, int]:
    red, green, blue = (round(255 * part) for part in colour[:3])
    return red, green, blue


def _quaternion(yaw: float) -> tuple[float, float, float, float]:
    return math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)
