import random
from typing import Annotated, Any, Literal

import pytest
from pydantic import Field

from hiltest.errors import HiltestWarning, InputError
from hiltest.files import FileModel, load_toml, read_toml, save_toml, write_atomically
from hiltest.text import decode


class Fault(FileModel):
    type: Literal["AG", "BC"]
    location_pu: Annotated[float, Field(ge=0, le=1)]


class End(FileModel):
    sir: float
    vt: Literal["ideal"] | Fault | None = None


class Study(FileModel):
    name: str = ""
    enabled: bool = False
    length_km: float
    places: tuple[float, ...] = ()
    terminal: dict[Literal["S", "R"], End]
    options: dict[str, Any] = {}
    fault: tuple[Fault, ...]


CLEAN = """\
name = "Müller, 0,5"  # 20 °C
enabled = true
length_km = 161.5
places = [0.1, 0.5]

[terminal.S]
sir = 0.5

[options]
MixedCase = "Ag"

[[fault]]
type = "AG"
location_pu = 0.3

[[fault]]
type = "BC"
location_pu = 0.7
"""


@pytest.fixture
def load(tmp_path):
    def run(content):
        path = tmp_path / "study.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_toml(path, Study)

    return run


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\n\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_encoding_and_line_ending(load, encoding, ending):
    assert load(CLEAN.replace("\n", ending).encode(encoding)) == load(CLEAN)


def test_keys_and_choices_match_in_any_case_but_free_names_pass_through(load):
    text = CLEAN.replace("terminal.S", "Terminal.s").replace('"AG"', '"ag"').replace("true", "TRUE")
    study = load(text.replace("location_pu", "LOCATION_PU").replace("length_km", "length-km"))
    assert study == load(CLEAN)
    assert study.options == {"MixedCase": "Ag"}


def test_plain_decimal_commas_are_read_with_a_warning(load):
    text = CLEAN.replace("161.5", "161,5").replace("[0.1, 0.5]", "[0,1; 0,5]")
    with pytest.warns(HiltestWarning, match="decimal commas"):
        assert load(text) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.7", "1.7", "line 18: fault[2].location_pu = 1.7: must be at most 1"),
        ("sir", "sri", "line 7: terminal.S.sri: unknown key; did you mean sir?"),
        ("location_pu = 0.3", "location = 0.3", "fault[1].location: unknown key; did you mean"),
        ("location_pu = 0.3", "", "line 12: fault[1].location_pu is missing"),
        ("sir = 0.5", "sir = 0.5\nlength_km = 1", "it belongs above the first table"),
        ("sir = 0.5", "sir = 0.5\nSIR = 1", "terminal.S.sir: given twice"),
        ("sir = 0.5", "sir = 0.5\nsir = 1", "line 8: 'sir = 1': this is given twice"),
        ("sir = 0.5", "sir = 1\nvt = {type = 'X', location_pu = 0}", 'terminal.S.vt.type = "X"'),
        ("terminal.S", "terminal.T", "terminal.T: unknown key; the keys here are S, R"),
        ('"BC"', '"XY"', "fault[2].type = \"XY\": must be 'AG' or 'BC'"),
        ("161.5", "true", "length_km = true: must be a number"),
        ("161.5", "nan", "length_km = nan: must be a finite number"),
        ("161.5", '"161,5"', "not a decimal comma"),
        ("161.5", "1,615", "decimal comma or mark thousands"),
        ("161.5", "161 km", "without a unit"),
        ("[0.1, 0.5]", "[0,1, 0,5]", "line 4: '[0,1, 0,5]' looks like decimal commas"),
        ('"BC"', "BC", 'put text in "quotes"'),
        ('"BC"', "“BC”", "straight quotes"),
        ('"Ag"', '"C:\\Users\\x"', "Windows path"),
        ("name =", "Line study\nname =", "line 1: 'Line study': expected key = value"),
    ],
)
def test_the_message_names_the_cause(load, old, new, message):
    with pytest.raises(InputError) as caught:
        load(CLEAN.replace(old, new))
    assert message in str(caught.value)
    assert "study.toml" in str(caught.value)


def test_things_that_are_not_toml_files(load, tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        load_toml(tmp_path, Study)
    with pytest.raises(InputError, match="no such file"):
        load_toml(tmp_path / "absent.toml", Study)
    with pytest.raises(InputError, match="not a text file"):
        load(bytes(range(256)))
    with pytest.raises(InputError, match="too large"):
        load(b"#" * 3_000_000)
    with pytest.raises(InputError, match="deeply nested"):
        load("a = " + "[" * 5000)


@pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
def test_damage_gives_a_model_or_one_line(load):
    draw, refused = random.Random(1), 0
    for _ in range(400):
        data = bytearray(CLEAN.encode())
        for _ in range(draw.randint(1, 3)):
            data[draw.randrange(len(data))] = draw.choice(b"[]{}=,;.\"'#\n\\09aZ \xff\x00")
        try:
            assert isinstance(load(bytes(data)), Study)
        except InputError as error:
            refused += 1
            assert "\n" not in str(error)
    assert 100 < refused < 400


def test_what_is_saved_loads_again(load, tmp_path):
    save_toml(tmp_path / "new" / "copy.toml", load(CLEAN))
    assert load_toml(tmp_path / "new" / "copy.toml", Study) == load(CLEAN)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def blocks():
        yield b"new"
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "a", b"old")
    with pytest.raises(InputError, match="No space"):
        write_atomically(tmp_path / "a", blocks())
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time (µs), 20 °C", "cp1252"),
        ("Süd, réseau, Estação, Größe", "cp1252"),
        ("Ток фазы", "cp1251"),
        ("ПОДСТАНЦИЯ", "cp1251"),
        ("Ток фазы", "cp866"),
        ("电流A相", "gbk"),
        ("A相跳闸", "gbk"),
    ],
)
def test_code_pages_are_told_apart_from_a_few_letters(text, encoding):
    assert decode(text.encode(encoding), "file") == (text, encoding)


def test_a_stray_byte_does_not_garble_the_rest_of_utf8():
    assert decode("5 µs, Süd, ".encode() + "é".encode("cp1252"), "")[0] == "5 µs, Süd, é"


def test_a_guessed_code_page_is_named_if_it_matters(tmp_path):
    path = tmp_path / "a.toml"
    path.write_bytes('name = "线路电流"'.encode("gbk"))
    with pytest.warns(HiltestWarning, match="read as gbk"):
        assert read_toml(path) == {"name": "线路电流"}
