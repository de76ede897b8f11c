"""The File and View menus."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenu, QWidget

from .pages.record import PATTERNS
from .widgets.basic import choose_file
from .widgets.document import Document
from .widgets.theme import THEMES

if TYPE_CHECKING:
    from .window import Window

_FILTERS = (
    f"Cases, plans, benches, settings and records (*.toml *.hdr *.rdb {PATTERNS});;All files (*)"
)


def add_menus(window: "Window", theme: str) -> None:
    """`theme` is the one to tick."""
    tabs, cases = window.tabs, window.cases

    def add(menu: QMenu, text: str, keys: str, act: Callable[[], object]) -> None:
        menu.addAction(text, QKeySequence(keys)).triggered.connect(lambda: act())

    def on_page(page: QWidget, act: Callable[[], object]) -> None:
        tabs.setCurrentWidget(page)
        act()

    def browse() -> None:
        choose_file(window, "Open", _FILTERS, lambda path: window.open_files([path]))

    def document() -> Document:
        """The plan or the bench file where one is in view, or else the case."""
        return next((each for each in window.documents.values() if each.in_view), cases.file)

    files, view = window.menuBar().addMenu("&File"), window.menuBar().addMenu("&View")
    from_relay = partial(on_page, window.relay, window.relay.browse.click)
    example = partial(on_page, cases, lambda: cases.file.keeping_edits(cases.show_example))
    add(files, "&New line", "Ctrl+N", partial(on_page, cases, cases.start_new))
    add(files, "Start from a &relay…", "Ctrl+R", from_relay)
    add(files, "&Open…", "Ctrl+O", browse)
    add(files, "Open the &example case", "", example)
    add(files, "&Save", "Ctrl+S", lambda: document().save())
    add(files, "Save &as…", "Ctrl+Shift+S", lambda: document().ask_save_as())
    add(files, "&Quit", "Ctrl+Q", window.close)
    for index in range(tabs.count()):
        if page := tabs.widget(index):
            # With the focus on the tabs, Tab leads to the page's first control.
            turn = partial(on_page, page, tabs.setFocus)
            add(view, tabs.tabText(index), f"Ctrl+{index + 1}", turn)
    view.addSeparator()
    themes = QActionGroup(window)
    for name in THEMES:
        action = QAction(f"{name} theme", themes, checkable=True, checked=name == theme)
        action.triggered.connect(lambda _=False, name=name: window.set_theme(name))
        view.addAction(action)
