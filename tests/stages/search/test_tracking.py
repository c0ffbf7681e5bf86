from slowglow.schemas.candidate import Detection
from slowglow.stages.search.tracking import (
    announced,
    follow,
    material_changes,
    name_for,
    open_to_a_trend,
)


def seen(ln_lambda=30.0, ra=10.0, dec=20.0, vetoes=()):
    return Detection(
        ra=ra,
        dec=dec,
        ra_dec_error=(0.05, 0.02, 90),
        ln_lambda=ln_lambda,
        peak_flux_mjy=1,
        pixel=7,
        resolution_deg=(0.36, 0.22),
        vetoes=vetoes,
    )


def history(*days):
    """The reason for each day's alert. A day is a detection, or the pixel's ln Λ without one."""
    known, reasons = [], []
    for mjd, day in enumerate(days):
        found = [day] if isinstance(day, Detection) else []
        known = follow(known, found, [mjd], {} if found else {7: day}, mjd)
        assert len(known) == 1
        reasons.append(material_changes(known, mjd, 19.1, 2, revised=False).get(0))
        known = [announced(known[0], mjd)] if reasons[-1] else known
    return reasons


def test_an_update_needs_ln_lambda_to_double_since_the_last_alert():
    days = [seen(value) for value in (20, 30, 39, 41, 70, 83)]
    assert history(*days) == ["new", None, None, "brighter", None, "brighter"]


def test_leaving_the_ellipse_depends_on_the_direction():
    assert history(seen(), seen(ra=10.04), seen(dec=20.03)) == ["new", None, "moved"]


def test_a_bright_source_may_wander_by_a_small_share_of_the_beam():
    days = seen(5e6), seen(5e6, dec=20.05), seen(5e6, ra=10.1), seen(5e6, dec=20.1)
    assert history(*days) == ["new", None, None, "moved"]


def test_a_sure_change_of_trend_is_told_once_the_last_alert_is_two_weeks_old():
    known = [announced(follow([], [seen()], [0], {}, 0)[0], 0, "fading")]
    assert (open_to_a_trend(known, 13), open_to_a_trend(known, 14)) == ([], [0])
    told = [material_changes(known, 14, 19.1, 2, False, {0: t}) for t in (None, "fading", "rising")]
    assert told == [{}, {}, {0: "trend"}]
    assert open_to_a_trend(follow(known, [], [], {7: 18.0}, 20), 20) == []


def test_hovering_at_the_threshold_is_not_news():
    assert history(seen(19.5), 18.9, seen(19.2), 18.0, seen(20)) == ["new", *[None] * 4]


def test_fading_is_told_once_it_is_clear_or_has_lasted():
    assert history(seen(20), 5.0, 4.0) == ["new", "faded", None]
    assert history(seen(20), *[18.0] * 9) == ["new", *[None] * 7, "faded", None]


def test_a_veto_retracts_only_what_was_alerted():
    bad = seen(vetoes=("flicker",))
    assert history(bad, bad, seen(), bad, bad) == [None, None, "new", "vetoed", None]
    assert history(seen(), bad, seen(100)) == ["new", "vetoed", "returned"]


def test_a_source_keeps_its_name_across_ra_zero():
    assert history(seen(ra=359.99), seen(ra=0.01)) == ["new", None]


def test_names_are_truncated_positions_and_never_repeat():
    assert name_for(seen(ra=197.4504, dec=-23.3815), ()) == "SGJ130948-2322"
    assert name_for(seen(ra=0, dec=-0.5), {"SGJ000000-0030"}) == "SGJ000000-0030_2"
