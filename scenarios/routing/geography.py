"""Latitudes and longitudes: distances between them, and a flat map of them."""

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.scenarios.routing.legs import EARTH_KM

KM_LABELS = ("x (km)", "y (km)")
COMPASS_LABELS = ("east (km)", "north (km)")

_TOWN_DEGREES = 2
"""A town spans fewer degrees than this, while a plane in km is seldom so small."""

_OFF_CENTRE_DEGREES = 5
"""A small plane lies about its origin, while few towns lie this near to (0, 0)."""


def unit_vectors(points: Floats) -> Floats:
    """Points (longitude, latitude) in degrees, as vectors on the unit sphere."""
    lon, lat = np.radians(points).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def central(points: Floats) -> Floats:
    """The one of these points (longitude, latitude) that is nearest their median."""
    vectors = unit_vectors(points)
    return np.asarray(points[np.argmax(vectors @ np.median(vectors, axis=0))])


def km_from(centre: Floats, points: Floats) -> Floats:
    """The great-circle distance of each point from a centre."""
    cosines = unit_vectors(points) @ unit_vectors(centre[None])[0]
    return np.asarray(EARTH_KM * np.arccos(np.clip(cosines, -1, 1)))


def flatten(points: Floats) -> Floats:
    """Points (longitude, latitude) as km east and north of their centre. NaN stays NaN."""
    known = points[~np.isnan(points).any(axis=1)]
    if not len(known):
        return points
    lon, lat = central(known)
    # An equirectangular map, on which longitudes go the shorter way round.
    east = ((points[:, 0] - lon + 180) % 360 - 180) * np.cos(np.radians(lat))
    return np.asarray(EARTH_KM * np.radians(np.column_stack([east, points[:, 1] - lat])))


def look_like_degrees(points: Floats) -> bool:
    """Whether planar points are, by their range, more likely a town's longitudes and latitudes."""
    if not len(points) or (np.abs(points) > 180).any() or (points == np.round(points)).all():
        return False
    span, farthest = np.ptp(points, axis=0).max(), np.abs(points).max()
    return bool(span < _TOWN_DEGREES and farthest > _OFF_CENTRE_DEGREES)
