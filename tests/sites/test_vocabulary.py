"""Every spelling that the readers accept has one meaning, and none but a hemisphere turns a sign."""

import itertools

import pytest

from tropo_xr.base.text import vocabulary
from tropo_xr.base.units import DEGREES, RADIANS, SIDES, find_unit, units_for
from tropo_xr.tables.headers import EXCEEDANCE_WORDS, HOP_WORDS, WORDS, readings

AXES, PARTS, ENDS, ASIDES = (
    {word: meaning for word, (kind, meaning) in WORDS.items() if kind == wanted}
    for wanted in ("axis", "part", "end", "aside")
)


def titles(stem, suffix):
    return (
        f"{stem} ({suffix})",
        f"{stem}_{suffix}",
        f"{stem}{suffix}",
        f"{stem}{suffix}".upper(),
        f"{stem} in {suffix}",
    )


def test_a_vocabulary_refuses_a_second_meaning():
    with pytest.raises(ValueError, match="'degrees' means both"):
        vocabulary([("degree degrees", 1), ("degree" + "s", -1)])


@pytest.mark.slow
@pytest.mark.parametrize("known", [HOP_WORDS, EXCEEDANCE_WORDS])
def test_each_name_with_each_unit_has_one_meaning(known):
    for stem, name in known.names.items():
        assert [heading.name for heading in readings(stem, known)] == [name], stem
        assert {heading.name for heading in readings(stem + "s", known)} <= {
            known.names.get(stem + "s", name)
        }
        for spelling, unit in ({} if name == "name" else units_for(name)).items():
            for title in titles(stem, spelling):
                found = {(h.name, find_unit(h.name, h.unit)) for h in readings(title, known)}
                glued = title.lower() == stem + spelling  # "Am" is no attenuation in metres
                assert found == {(name, unit)} or (
                    glued and (not found or title.lower() in known.names)
                ), title


def test_each_coordinate_with_each_part_has_one_meaning_and_no_sign():
    for (stem, name), (word, part) in itertools.product(AXES.items(), PARTS.items()):
        for title in (*titles(stem, word), f"{word} {stem}"):
            found = [(h.name, h.position.part, h.position.sign) for h in readings(title, HOP_WORDS)]
            assert found == [(name, part, 1)], title


def test_no_prefix_or_plural_turns_a_sign():
    for prefix, (stem, name), suffix in itertools.product(
        (*ENDS, *ASIDES), AXES.items(), ("", "s", "degs", "degrees")
    ):
        for title in (prefix + stem + suffix, f"{prefix}_{stem}{suffix}"):
            assert [(h.name, h.position.sign) for h in readings(title, HOP_WORDS)] in (
                [],
                [(name, 1)],
            ), title
        assert readings(f"{prefix} {stem}", HOP_WORDS)
    for name, unit in itertools.product(
        ("lat", "lon", "satellite_lon"), (DEGREES + " " + RADIANS).split()
    ):
        assert find_unit(name, unit).scale > 0
        assert unit == "°" or find_unit(name, unit + "s") in (None, find_unit(name, unit))


def test_each_hemisphere_gives_its_sign_on_its_own_axis_alone():
    for (word, side), unit in itertools.product(SIDES.items(), ("", *DEGREES.split())):
        other = {"lat": "lon", "lon": "lat"}[side.axis]
        (heading,) = readings(f"{side.axis} ({unit} {word})", HOP_WORDS)
        assert heading.position.sign == find_unit(side.axis, f"{unit}_{word}").scale == side.sign
        assert find_unit(other, f"{unit}_{word}") is None
        assert all(
            h.position.part == "seconds" for h in readings(f"{other} ({unit} {word})", HOP_WORDS)
        )


@pytest.mark.parametrize(
    ("title", "sign"),
    [
        ("Longitude (+E/-W)", 1),
        ("Longitude (west is negative)", 1),
        ("Longitude (-W)", 1),
        ("Longitude (E/W)", 1),
        ("Longitude (W - E)", 1),
        ("Longitude (0-360)", 1),
        ("Longitude (+W/-E)", -1),
        ("Longitude (west positive)", -1),
        ("Lon-W", -1),
        ("West Longitude", -1),
        ("lonDegW", -1),
        ("latDegS", -1),
        ("Latitude (N/S)", 1),
        ("Latitude (N+, S-)", 1),
        ("Latitude¹", 1),
        ("dec_lat_va", 1),
        ("Latitude WGS84", 1),
    ],
)
def test_titles_that_speak_of_signs(title, sign):
    assert [heading.position.sign for heading in readings(title, HOP_WORDS)] == [sign]
