"""What a heading means: one of our names, a ROS message's field, or a logger's own words."""

import re
from collections.abc import Collection
from typing import NamedTuple

from ntrailer_ros.logs.matching.candidates import Rank
from ntrailer_ros.logs.matching.mapping import HAND_WHEEL, PLACES, POSES, SignalNames, dimension
from ntrailer_ros.logs.matching.units import fits, split_heading
from ntrailer_ros.vehicle.types import Axle, Vehicle

_SYNONYMS = {
    "speed": r"(vehicle_|ground_|long(itudinal)?_)?(speed|velocity)|vel|v_?x?|geschwindigkeit",
    "steering_angle": r"steer(ing)?(_?angle)?|(road|front)_?wheel_angle|steering_tire_angle|delta",
    "steering_rate": r"steer(ing)?(_angle)?_?(rate|velocity)",
    "steering_wheel_angle": r"(steering|hand)_?wheel(_?angle)?|swa|lenkradwinkel",
    "steering_wheel_rate": r"(steering|hand)_?wheel(_angle)?_?(rate|speed|velocity)",
    "yaw_rate": r"(gyro_)?yaw_?rate|omega|gierrate",
    "x": r"east(ing)?|pos(ition)?_x",
    "y": r"north(ing)?|pos(ition)?_y",
    "yaw": r"psi",
    "latitude": r"lat",
    "longitude": r"lon|lng",
}
# The ends of message fields, with _ for each separator.
_FIELDS = {
    "speed": r"(?<!accel_)linear(_velocity)?_x|drive_speed|longitudinal_velocity",
    "yaw_rate": r"(?<!accel_)angular(_velocity)?_z|heading_rate",
    "steering_angle": r"(?<=drive_)steering_angle|steering_tire_angle",
    "x": r"(position|translation|point)_x",
    "y": r"(position|translation|point)_y",
    "yaw": r"(orientation|rotation)_yaw",
}
_FIELD_START = re.compile(
    r"(^|[./])(field|header|twist|pose|transform|drive|linear|angular|position|orientation|point|"
    r"translation|rotation|angular_velocity)[./]"
)
# Each word that counts, with its other spellings.
_SPELLINGS = {
    "speed": "spd vel velocity speeds geschwindigkeit vitesse vx vlong",
    "wheel": "whl wheels whls",
    "wheel speed": "ws wss whlspd radgeschwindigkeit",
    "steer": "str strg stg steering steered lenkwinkel",
    "steer hand": "swa sas handwheel lenkradwinkel",
    "angle": "ang angl agl winkel",
    "rate": "rt dot",
    "yaw rate": "gierrate wz yawr",
    "yaw": "psi theta",
    "heading": "hdg",
    "gyro": "gyr gyroscope",
    "gyro z": "gz",
    "left": "l lh le lft links",
    "right": "r rh ri rgt rechts",
    "front": "f frt frnt",
    "rear": "re back",
    "front left": "fl lf",
    "front right": "fr rf",
    "rear left": "rl lr hl",
    "rear right": "rr hr",
    "left speed": "vl",
    "right speed": "vr",
    "tire": "tyre",
    "vehicle": "veh",
    "drive": "driven traction",
    "position": "pos pose utm enu odom",
    "position x": "tx px easting",
    "position y": "ty py northing",
    "latitude": "",
    "longitude": "lon lng",
    "gnss": "gps",
    "hitch": "articulation kingpin drawbar knickwinkel",
    "time": "timestamp timestamps stamp utc tout zeit epoch millis micros datetime",
    "command": "cmd des desired target ref reference setpoint request req demand goal planned",
    "relative": "rel",
    "other": "engine eng motor fan wind air pump shaft limit max min error err std sd stddev sigma "
    "cov covariance var variance accuracy acc accel acceleration valid validity status quality qf "
    "flag fault counter checksum offset bias torque tq effort force pressure lateral vertical "
    "pitch roll cruise lead slip ticks count sign direction dir gear ackermann "
    "rwa ratio mag magnetic image pixel button switch old previous",
}
_WORDS = {
    spelling: words.split()
    for words, others in _SPELLINGS.items()
    for spelling in (others if " " in words else f"{others} {words}").split()
}
# Splits words that were run together. A plural would swallow the s of `wheelspeed`.
_PARTS = [word for word in _WORDS if len(word) > 1 and word[:-1] not in ("wheel", "whl")]
_PART = re.compile("|".join(sorted(_PARTS, key=len, reverse=True)))
_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_MAX_HEADING = 300  # characters that are looked at
_NO_PLACES = {"orientation", "rotation", "q", "twist", "linear", "angular", "gyro", "rate", "angle"}
_PLACED = {
    *("position", "p", "gnss", "ins", "gt", "world", "map", "local", "global", "slam", "amcl"),
    *("mocap", "vicon", "optitrack", "ekf", "est", "estimated", "robot", "ego", "base"),
    *("vehicle", "tractor", "truck", "car"),
}
_QUALIFIERS = {"angle", "rate", "left", "right", "front", "rear", "x", "y", "z"}
_GENERIC = {"field", "data", "value", "values", "signals", "val", "physical"}


class Meaning(NamedTuple):
    """The signal that a heading stands for. The fields are those of `SignalCandidate`."""

    name: str
    rank: Rank
    unit: str | None
    is_si: bool


def words_of(text: str) -> set[str]:
    """`WhlSpd_RL` and `wheelspeedrl` are both wheel, speed, rear and left."""
    words: set[str] = set()
    for token in map(str.lower, _TOKEN.findall(text[:_MAX_HEADING])):
        parts = _PART.findall(token)
        for part in parts if "".join(parts) == token else [token]:
            words.update(_WORDS.get(part, [part]))
    return words


def topic_of(heading: str) -> str:
    """The topic in an exported field's heading, such as /odom in /odom/twist/twist/linear/x."""
    if not heading.startswith("/"):
        return ""
    field = _FIELD_START.search(heading, 1)
    return heading[: field.start()] if field else heading.rpartition("/")[0]


class Vocabulary:
    """Recognises a vehicle's signals in the headings that people and loggers give them."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, tractor, names = vehicle, vehicle.unit_names[0], SignalNames(vehicle)
        self._steered = next(reversed(vehicle.units[0].independent_axles), None)
        self._known = {*names.inputs, *names.truth, *PLACES}
        own = [*names.inputs, *names.truth, *PLACES]
        own += [f"{tractor}.{name}" for name in (*PLACES, "yaw_rate")]
        # A wheel's speed counts as a guess, so that a plain speed under any name goes first.
        ranks = dict.fromkeys(own, Rank.OWN) | dict.fromkeys(names.wheels, Rank.GUESS)
        self._own = {split_heading(name).name: (name, rank) for name, rank in ranks.items()}
        self._own |= {POSES + name: (name, Rank.FIRST) for name in PLACES}

    def meaning(self, heading: str, table: str = "", is_message: bool = False) -> Meaning | None:
        """`table` is the name of the file or sheet, which may say what a `data` column is."""
        word, unit = split_heading(heading)
        if table and set(re.split(r"\W+", word)) <= _GENERIC:
            leaf = table.rpartition("/")[2] + (f" [{unit}]" if unit else "")
            found = self.meaning(leaf, "", is_message)
            if found and found.rank <= Rank.SYNONYM:
                return found._replace(rank=Rank.SYNONYM)
        if word in self._own:
            name, rank = self._own[word]
            return Meaning(name, rank, unit, name not in HAND_WHEEL)
        for name, pattern in _SYNONYMS.items():
            if re.fullmatch(pattern, word) and (unit is None or fits(unit, dimension(name))):
                return Meaning(name, Rank.SYNONYM, unit, name in PLACES or is_message)
        found = self._field(heading, word, table) or self._described(heading, unit, table)
        if found is None or found.name not in self._known:
            return None
        name, rank, _, is_si = found
        if not (unit and fits(unit, dimension(name))):
            if unit and heading.rstrip().endswith(("]", ")")):
                return None  # such as a speed in rpm
            unit = _unit_among_words(heading, dimension(name))
        is_si = is_si or name in PLACES or is_message
        if "command" in words_of(heading if name in PLACES else f"{table} {heading}"):
            rank = Rank.COMMAND
        elif not (unit or is_si):
            rank = max(rank, Rank.WEAK)
        return Meaning(name, rank, unit, is_si)

    def _field(self, heading: str, word: str, table: str) -> Meaning | None:
        flat = re.sub(r"[./]", "_", word)
        for name, pattern in _FIELDS.items():
            if re.fullmatch(rf"(.*_)?({pattern})", flat) and not re.search("(^|_)cov", flat):
                towed = self.towed_unit(f"{table} {heading}")
                if towed and name != "yaw_rate":
                    return None
                frames = re.search(r"/tf(_static)?/", heading) and "/base_" not in heading
                rank = Rank.WEAK if frames else Rank.GUESS
                return Meaning(f"{towed}.gyro" if towed else name, rank, None, True)
        return None

    def _described(self, heading: str, unit: str | None, table: str) -> Meaning | None:
        text = re.sub(r"[\[(][^\[\]()]*[\])]\s*$", "", heading) if unit else heading
        if unit and text == heading and text.lower().endswith(unit):
            text = text[: -len(unit)]
        if unit and fits(unit, "speed"):  # so steer_wheel_speed is no hand wheel's rate
            text = re.sub(r"(?i)steer(ing)?(?=[\W_]*wh)", "steered_", text)
        last = re.split(r"[./:\\]", text.rstrip("./_ "))[-1]
        # A message's or an ECU's name before the signal's may have any words in it.
        attempts = [text, last] if len(words_of(last)) > 1 else [text]
        if words_of(text) <= _GENERIC | _QUALIFIERS:
            attempts.append(f"{table} {text}")
        for attempt in attempts:
            if found := self._by_words(words_of(attempt) - _GENERIC, attempt):
                is_own = split_heading(last).name == found[0] and found[0] not in HAND_WHEEL
                return Meaning(*found, None, is_own)
        return None

    def _by_words(self, words: set[str], text: str) -> tuple[str, Rank] | None:
        if words & {"other", "relative", "time"}:
            return None
        if "v" in words and len(words) > 1 and not re.search(r"(?i)\bv\d|_v\d", text):
            words = words | {"speed"}
        turning = bool(words & {"rate", "speed"})
        towed = self.towed_unit(text)
        spin = words & {"gyro", "angular", "omega"} and not words & {"x", "y", "wheel", "steer"}
        spin = spin or {"angle", "rate", "z"} <= words
        if (words & {"yaw", "heading"} and turning) or (spin and (turning or "z" in words)):
            return (f"{towed}.gyro" if towed else "yaw_rate"), Rank.GUESS
        if "hitch" in words or (towed and "angle" in words and not words & {"steer", "yaw"}):
            hitches = self._vehicle.unit_names[1:]
            if turning or not hitches:
                return None
            return f"{towed or hitches[0]}.articulation", Rank.GUESS
        if towed:
            return None
        is_wheel_speed = {"speed", "wheel"} <= words and "hand" not in words
        if "steer" in words and not is_wheel_speed:
            return self._steering(words, text)
        if "speed" in words:
            return self._speed(words, text)
        if "angle" in words and words & {"wheel", "tire"}:
            return self._steering(words | {"tire"}, text)
        return _place(words)

    def _steering(self, words: set[str], text: str) -> tuple[str, Rank] | None:
        if words & {"left", "right", "x", "y", "z"}:
            return None
        axle = self._axle(words - {"steer"}, text)
        if axle and axle != self._steered:
            return None
        at_hand = words & {"wheel", "hand", "column"} and not axle
        at_hand = at_hand and not words & {"road", "tire"} and "steered" not in text.lower()
        kind = "rate" if words & {"rate", "speed"} else "angle"
        return f"steering_wheel_{kind}" if at_hand else f"steering_{kind}", Rank.GUESS

    def _speed(self, words: set[str], text: str) -> tuple[str, Rank] | None:
        if words & {"y", "z", "north", "east", "down", "up", "lat", "angle", "joint", "angular"}:
            return None
        if "steer" in words and "steered" not in text.lower():
            return self._steering(words, text)
        tractor = self._vehicle.units[0]
        sides = words & {"left", "right"} if "x" not in words else set()
        axle = self._axle(words, text)
        if sides and not axle and not words & {"front", "rear"}:
            axle = min(tractor.axles, key=lambda each: abs(each.x))
        if axle and len(sides) < 2:
            return ".".join([tractor.name, axle.name, *sides, "speed"]), Rank.GUESS
        if words & {"front", "rear"} or sides:
            return None
        return "speed", Rank.WEAK if words & {"gnss", "x", "displayed"} else Rank.GUESS

    def _axle(self, words: Collection[str], text: str) -> Axle | None:
        """The tractor's axle that a heading names or describes."""
        axles = sorted(self._vehicle.units[0].axles, key=lambda axle: axle.x)
        if "steer" in words:
            return self._steered
        for end, axle in (("front", axles[-1]), ("rear", axles[0])):
            if end in words:
                named = [each for each in axles if each.name == end]
                # A loader's rear wheels are on its second unit.
                return None if end == "rear" and self._vehicle.is_articulated else [*named, axle][0]
        tokens = set(map(str.lower, _TOKEN.findall(text)))
        if named := [axle for axle in axles if axle.name.lower() in tokens]:
            return named[0]
        is_tricycle = self._steered and not self._steered.track
        return self._steered if "drive" in words and is_tricycle else None

    def towed_unit(self, text: str) -> str | None:
        """The towed unit that a heading or a topic is about, if any."""
        towed, plain = self._vehicle.unit_names[1:], text.lower()
        for unit in towed:
            # A unit that is called rear or first cannot be told from those words, but in a path.
            common = unit.lower() in (*_WORDS, "first", "second", "third")
            edge = r"[^./]" if common else r"[a-z0-9]"
            if re.search(rf"(?<!{edge}){re.escape(unit.lower())}(?!{edge})", plain):
                return unit
        return (towed[-1] if towed else "trailer") if "trailer" in plain else None


def _place(words: set[str]) -> tuple[str, Rank] | None:
    if words & {"latitude", "lat"}:
        return "latitude", Rank.GUESS
    if words & {"longitude", "long"}:
        return "longitude", Rank.GUESS
    if words & {"yaw", "heading"}:
        return "yaw", Rank.GUESS if "yaw" in words else Rank.WEAK
    for name, compass in (("x", "east"), ("y", "north")):
        if words & {name, compass} and words & _PLACED and not words & _NO_PLACES:
            return name, Rank.GUESS
        if words == {name}:  # as in a Pose2D, but also in any vector
            return name, Rank.WEAK
    return None


def _unit_among_words(heading: str, quantity: str) -> str | None:
    """As in SpeedKPH or speed_kph_raw."""
    tokens = map(str.lower, _TOKEN.findall(heading[:_MAX_HEADING]))
    return next((token for token in tokens if len(token) > 2 and fits(token, quantity)), None)
