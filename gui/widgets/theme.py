"""Colours, in a light and a dark theme. The phases are Okabe-Ito colours, as in the reports."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication

PHASES = {"A": "#D55E00", "B": "#0072B2", "C": "#009E73"}
# For whatever is not a phase, so that the phase colours keep one meaning.
SERIES = ("#CC79A7", "#56B4E9", "#E69F00", "#888888")
DANGER = "#C1121F"
CAUTION = "#F0C808"
SIMULATED = "#5B4B9E"
THEMES = ("System", "Light", "Dark")

_LIGHT = {
    "window": "#F2F3F5",
    "base": "#FFFFFF",
    "button": "#FAFAFB",
    "text": "#1B1F24",
    "muted": "#5F6772",
    "line": "#CDD2D9",
    "accent": "#3B5B92",
    "good": "#17694A",
    "bad": "#B3101D",
    "error": "#FBE3E4",
    "notice": "#FFF4CC",
}
_DARK = {
    "window": "#26292E",
    "base": "#16181B",
    "button": "#363A41",
    "text": "#E6E8EB",
    "muted": "#9AA2AD",
    "line": "#474D56",
    "accent": "#4A6FB0",
    "good": "#5FD3A5",
    "bad": "#FF8A8F",
    "error": "#4F2024",
    "notice": "#463C14",
}
_current = dict(_LIGHT)

_STYLE = """
QLabel[role="muted"] {{ color: {muted}; }}
QLabel[role="heading"] {{ font-weight: bold; }}
QLabel[role="problem"], QLabel[state="fail"], QLabel[state="error"] {{ color: {bad}; }}
QLabel[state="pass"] {{ color: {good}; }}
QCheckBox::indicator:unchecked {{ width: 12px; height: 12px; border: 1px solid {muted};
    border-radius: 2px; background: {base}; }}
QCheckBox::indicator:unchecked:focus {{ width: 10px; height: 10px; border: 2px solid {accent}; }}
QLineEdit[invalid="true"] {{ border: 2px solid {bad}; background: {error}; }}
QLabel#badge, QLabel#lamp {{ font-weight: bold; padding: 6px 12px; border-radius: 4px;
    border: 1px solid {line}; color: {muted}; }}
QLabel#badge[state="simulated"] {{ background: {simulated}; color: white; border: none; }}
QLabel#badge[state="real"] {{ background: {caution}; color: black; border: 2px solid black; }}
QLabel#lamp[state="live"] {{ background: {danger}; color: white; border: none; }}
QLabel#lamp[state="armed"] {{ background: {caution}; color: black; border: none; }}
QPushButton#arm, QPushButton#fire, QPushButton#stop {{ font-weight: bold; padding: 7px 18px;
    border: 2px solid {line}; border-radius: 4px; background: {button}; }}
QPushButton#arm:disabled, QPushButton#fire:disabled {{ color: #8A9099; background: {window}; }}
QPushButton#arm:checked {{ background: {caution}; color: black; }}
QPushButton#fire:enabled {{ background: {accent}; color: white; border-color: {accent}; }}
QPushButton#stop {{ background: {danger}; color: white; border-color: {danger}; }}
QPushButton#arm:focus, QPushButton#fire:focus, QPushButton#stop:focus {{ border-color: {text}; }}
QFrame#banner {{ background: {notice}; border-radius: 4px; }}
QFrame#banner[state="error"] {{ background: {error}; }}
QFrame#question {{ background: {notice}; border: 2px solid {caution}; border-radius: 4px; }}
QFrame#alarm {{ background: {danger}; border-radius: 4px; }}
QFrame#alarm QLabel, QFrame#alarm QCheckBox {{ color: white; }}
QToolButton#section {{ font-weight: bold; border: 1px solid transparent; padding: 3px 0; }}
QToolButton#section:focus {{ border-color: {accent}; }}
"""


def colour(name: str) -> QColor:
    """A colour of the current theme: text, muted, line, base, accent, good, bad and so on."""
    return QColor(_current[name])


def apply_theme(name: str) -> None:
    """Switch the whole application to one of `THEMES`."""
    app = QApplication.instance()
    assert isinstance(app, QApplication)
    system_is_dark = app.styleHints().colorScheme() == Qt.ColorScheme.Dark
    _current.update(_DARK if name == "Dark" or (name == "System" and system_is_dark) else _LIGHT)
    role = QPalette.ColorRole
    palette = QPalette(colour("button"), colour("window"))
    for key, roles in {
        "base": (role.Base, role.ToolTipBase),
        "window": (role.AlternateBase,),
        "text": (role.Text, role.WindowText, role.ButtonText, role.ToolTipText),
        "muted": (role.PlaceholderText,),
        "accent": (role.Highlight, role.Accent),
    }.items():
        for each in roles:
            palette.setColor(each, colour(key))
    palette.setColor(role.HighlightedText, QColor("white"))
    faded = colour("muted")
    faded.setAlpha(150)
    for each in (role.Text, role.WindowText, role.ButtonText, role.PlaceholderText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, faded)
    style = _STYLE.format(**_current, danger=DANGER, caution=CAUTION, simulated=SIMULATED)
    if app.styleSheet() != style:
        # Fusion is the one style that obeys a palette on every platform.
        app.setStyleSheet("")
        app.setStyle("Fusion")
        app.setPalette(palette)
        app.setStyleSheet(style)
