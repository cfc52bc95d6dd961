"""Telling robots apart in one bag. Each has its TF in its own namespace, often with the same names for its frames."""

import logging
import re
from collections.abc import Sequence
from itertools import combinations

from ricloc_core.errors import InputError
from ricloc_core.io.bags.bag import Bag
from ricloc_core.io.bags.types import IMAGE_TYPES, TF_TYPES

SENSORS = "cam|sensor|realsense|kinect|zed|oak"

log = logging.getLogger(__name__)


def is_static(topic: str) -> bool:
    return topic.endswith("tf_static")


def is_of_another_robot(bag: Bag, topic: str, image: str, or_sensors: bool = False) -> bool:
    """Whether a topic's namespace is another robot's than the image topic's. `or_sensors` adds other sensors."""
    theirs, ours = _parts(topic)[:-1], _parts(image)[:-1]
    depth = next((n for n, (a, b) in enumerate(zip(theirs, ours, strict=False)) if a != b), None)
    if depth is None:
        return False
    numbered = re.sub(r"\d+", "0", theirs[depth]) == re.sub(r"\d+", "0", ours[depth])  # robot1 and robot2
    if numbered and (or_sensors or not re.search(SENSORS, ours[depth].lower())):
        return True

    def has(namespace: Sequence[str], *types: str) -> bool:
        return any(_parts(own)[: depth + 1] == namespace[: depth + 1] for own in bag.topics(*types))

    return has(theirs, *TF_TYPES) and (has(ours, *TF_TYPES) or has(theirs, *IMAGE_TYPES))


def own_topics(bag: Bag, topics: Sequence[str], images: Sequence[str], tf: Sequence[str]) -> list[str]:
    """Those of `topics` that belong to the robot with these image and TF topics."""

    def is_own(topic: str) -> bool:
        trees = [tree for tree in bag.topics(*TF_TYPES) if _encloses(tree, topic)]
        unused = bool(trees) and max(trees, key=len) not in tf
        return not unused and not any(is_of_another_robot(bag, topic, image) for image in images)

    return list(filter(is_own, topics))


def tf_topics(bag: Bag, images: Sequence[str]) -> list[str]:
    """The TF topics in the images' namespace, and any others of the same robot that do not conflict with them."""
    trees = _Trees(bag)
    chosen = sorted({tree for image in images or [""] for tree in trees.of(image)})
    if conflict := trees.conflict(chosen):
        raise InputError(
            f"{bag.path}: the image topics belong to different robots, since {conflict}; choose one robot's with "
            "--image-topic, and add the other's to the map later"
        )
    topics = [topic for tree in chosen for topic in trees.topics[tree]]
    if topics and any(_parts(tree) != ["tf"] for tree in trees.topics):
        passed = sorted(set(bag.topics(*TF_TYPES)) - set(topics))
        log.info("TF from %s%s.", ", ".join(topics), f", and not from {', '.join(passed)}" if passed else "")
    return topics


class _Trees:
    """A tree is a TF topic together with its `_static` topic, and has the name of the former."""

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self.topics: dict[str, list[str]] = {}
        self._frames: dict[str, dict[str, object]] = {}
        for topic in bag.topics(*TF_TYPES):
            self.topics.setdefault(topic.removesuffix("_static"), []).append(topic)

    def of(self, image: str) -> list[str]:
        chosen: list[str] = []
        for tree in sorted((tree for tree in self.topics if _encloses(tree, image)), key=len, reverse=True):
            chosen += [] if self.conflict([*chosen, tree]) else [tree]
        others = [tree for tree in self.topics if not _encloses(tree, image) and not self.conflict([*chosen, tree])]
        possible = [tree for tree in others if not is_of_another_robot(self._bag, tree, image)]
        doubt = self.conflict(possible)
        if (doubt or (others and not possible)) and all(is_static(t) for tree in chosen for t in self.topics[tree]):
            raise InputError(
                f"{self._bag.path}: it is unclear which TF topic belongs to {image}{f' ({doubt})' if doubt else ''}; "
                f"choose with --tf-topic: {', '.join(self._bag.topics(*TF_TYPES))}"
            )
        return chosen if doubt else chosen + possible

    def conflict(self, trees: Sequence[str]) -> str | None:
        """Describes two trees that publish the same frame, if any do. Equal static transforms are no conflict."""
        for first, second in combinations(trees, 2):
            ours, theirs = self._placed(first), self._placed(second)
            if shared := [frame for frame in ours.keys() & theirs.keys() if ours[frame] != theirs[frame]]:
                return f"{first} and {second} both publish the frame {min(shared)!r}"
        return None

    def _placed(self, tree: str) -> dict[str, object]:
        """Each frame with its static transform, or with the tree's name if it moves."""
        if tree not in self._frames:
            self._frames[tree] = {
                t.child_frame_id.lstrip("/"): (t.header.frame_id.lstrip("/"), t.transform) if is_static(topic) else tree
                for topic in sorted(self.topics[tree], key=is_static, reverse=True)
                for *_, message in self._bag.messages([topic])
                for t in message.transforms
            }
        return self._frames[tree]


def _parts(topic: str) -> list[str]:
    return topic.strip("/").split("/")


def _encloses(tree: str, image: str) -> bool:
    *namespace, name = _parts(tree)
    return name == "tf" and _parts(image)[: len(namespace)] == namespace
