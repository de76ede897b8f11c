"""The mile, the speed of light, and transformer ratios as a nameplate writes them."""

MILE_KM = 1.609344
KM_PER_UNIT = {"km": 1.0, "mi": MILE_KM}
LIGHT_KM_PER_S = 299_792.458


def transformer_ratio(text: str, *, steps_down: bool = False) -> float:
    """From text such as "240", "1200:5", "1200/5 A" or "230 kV : 115 V", or a `ValueError`.

    With `steps_down`, "5:1200" is refused as written the wrong way round.
    """
    primary, _, secondary = text.replace("/", ":").partition(":")
    try:
        if primary == text:
            return float(primary)
        ratio = _winding(primary) / _winding(secondary)
    except (ValueError, ZeroDivisionError):
        raise ValueError('must be a ratio such as 240, or primary:secondary as "1200:5"') from None
    if steps_down and ratio < 1:
        raise ValueError('the primary comes first, as in "1200:5"')
    return ratio


def _winding(text: str) -> float:
    rating = text.strip().lower()
    if rating.endswith(("kv", "ka")):
        return float(rating[:-2]) * 1e3
    return float(rating[:-1] if rating.endswith(("v", "a")) else rating)
