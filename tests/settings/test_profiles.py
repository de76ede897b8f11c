import pytest

from hiltest.errors import InputError
from hiltest.settings.profiles import load_profile, profile_files, profile_name_for
from hiltest.settings.relay import RelaySettings


def test_the_t400l_has_no_zones_and_names_its_own_bits():
    profile = load_profile("SEL-T400L")
    names = ("Z1", "Z1G", "Z2T", "OC", "TD21G", "TW32F", "TRIPA")
    assert [name for name in names if profile.has(name)] == ["TD21G", "TW32F", "TRIPA"]
    assert [profile.bits_for(name) for name in ("POTT", "TW87", "OC")] == [
        ("RXPRM",),
        ("TW87",),
        (),
    ]
    held = profile.restricted(RelaySettings(disabled=("TW87",)))
    assert {"TW87", "Z1", "Z2T", "HS21", "OC"} <= set(held.disabled)
    assert (held.scheme.keying, held.switch_onto_fault.enabled) == (("TW32", "TD32"), False)


def test_a_record_s_name_is_read_and_written():
    names = load_profile("sel-t400l").records
    fields = names.parse("310309,071245301,0T,NEW YARD,L7,DEMO,TDR,10007.CFG")
    assert (fields["station"], fields["kind"], fields["number"]) == ("NEW YARD", "TDR", "10007")
    assert names.format(**fields) == "310309,071245301,0T,NEW YARD,L7,DEMO,TDR,10007"
    assert names.parse("HR_10007.CFG") is None


def test_no_shipped_profile_claims_to_be_confirmed():
    assert all("not confirmed" in load_profile(name).basis for name in profile_files())


def test_users_add_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"profiles/ours\.toml"):
        load_profile("ours")
    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles/ours.toml").write_text('models = ["SEL-311L"]\nelements = ["Z1"]')
    assert profile_name_for("SEL-311L") == "ours"
    assert not load_profile("ours").has("Z2")
    (tmp_path / "typo.toml").write_text('elements = ["Z9"]')
    with pytest.raises(InputError, match="there is no Z9"):
        load_profile("typo.toml")


def test_a_fixed_setting_must_be_one_of_the_reference_relays(tmp_path):
    assert "tw87.pickup_a" in load_profile("sel-t400l").fixed
    (tmp_path / "ours.toml").write_text('fixed = ["tw87.pickup"]')
    with pytest.raises(InputError, match=r"no relay setting tw87\.pickup"):
        load_profile(str(tmp_path / "ours.toml"))
