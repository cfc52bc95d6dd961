"""The front ends for any CPU, `features` and `xfeat`: one reconstruction, from either kind of keypoint."""

from ricloc_core.frontends.features.frontend import FeatureFrontEnd

__all__ = ["FeatureFrontEnd"]
