"""What the published DUSt3R and MASt3R networks have in common. Importing this does not import torch."""

from math import inf

DUST3R_PATCH = 16
"""Pixels along the side of one of the network's patches."""
CROCO_ARGUMENTS = {
    "pos_embed": "RoPE100",
    "img_size": (512, 512),
    "patch_embed_cls": "PatchEmbedDust3R",
    "landscape_only": False,
    "depth_mode": ("exp", -inf, inf),
    "conf_mode": ("exp", 1, inf),
}
"""The arguments with which both networks are constructed, so that they fit the published checkpoints."""
