"""Shows messages one at a time. A fault or an offer stays until it is dismissed; a notice goes by itself."""

import time
from collections.abc import Callable

from PyQt6.QtCore import Qt

from ..model.state import Message, Offer
from ..model.wording import for_window
from ..widgets.basic import Card, button, label, plain_caption, row

_NOTICE_SECONDS = 12
_MAX_KEPT = 20
_MAX_LETTERS = 600


class Banner(Card):
    def __init__(self, on_offer: Callable[[Offer], None]) -> None:
        super().__init__()
        self._on_offer = on_offer
        self.waiting: dict[Message, float] = {}
        """With the time at which each came, oldest first."""
        self._outage = ""
        self._shown: Message | None = None
        self.text = label(wrap=True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.text.setMinimumWidth(1)
        self._more = label(role="faint")
        self.dismiss = button("Dismiss", "Put this message away (Esc).", lambda _: self._drop(), role="small")
        self.offer = button(
            "", "Do what the message says.", lambda _: self._take_offer(), name="Offer", role="primary"
        )
        self.hold(row(self.text, self._more, self.offer, self.dismiss, grow=self.text), margin=3)
        self.hide()

    def post(self, message: Message) -> None:
        self.waiting.pop(message, None)
        self.waiting[message] = time.monotonic()
        if len(self.waiting) > _MAX_KEPT:
            del self.waiting[min(self.waiting, key=lambda each: each.is_fault)]
        self._refresh()

    def tend(self, outage: str) -> None:
        """`outage` is shown above all else, for as long as it lasts."""
        oldest = time.monotonic() - _NOTICE_SECONDS
        self.waiting = {
            each: came for each, came in self.waiting.items() if each.is_fault or each.offer or came > oldest
        }
        self._outage = outage
        self._refresh()

    def clear(self) -> None:
        """Of what was said about another page. Other faults stay."""
        self.waiting = {
            each: came for each, came in self.waiting.items() if each.is_fault and not each.is_about_page
        }
        self._refresh()

    def _take_offer(self) -> None:
        if self._shown is not None and (offer := self._shown.offer):
            self._drop()
            self._on_offer(offer)

    def _drop(self) -> None:
        if self._shown is not None:
            self.waiting.pop(self._shown, None)
        self._refresh()

    def _refresh(self) -> None:
        latest = max(reversed(self.waiting), key=lambda each: (each.is_fault, bool(each.offer)), default=None)
        shown = Message(self._outage, is_fault=True) if self._outage else latest
        others = len(self.waiting) - (shown in self.waiting)
        self._more.setText(f"{others} more" if others else "")
        self.dismiss.setEnabled(not self._outage)
        if shown == self._shown:
            return
        self._shown = shown
        self.setVisible(shown is not None)
        if shown is not None:
            half = _MAX_LETTERS // 2  # the cause is at the start and the remedy at the end
            text = for_window(shown.text)
            self.text.setText(f"{text[:half]}…{text[-half:]}" if len(text) > _MAX_LETTERS else text)
            self.offer.setText(plain_caption(shown.offer.caption) if shown.offer else "")
            self.offer.setVisible(shown.offer is not None)
            self.setProperty("role", "fault" if shown.is_fault else "notice")
            if style := self.style():
                style.polish(self)
            self.update()
