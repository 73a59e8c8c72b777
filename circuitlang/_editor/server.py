"""The language server, which speaks the Language Server Protocol on standard input and output."""

import asyncio
from pathlib import Path

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path
from pygls.workspace import TextDocument

from circuitlang._editor.document import Document, Finding
from circuitlang._errors import ModelError
from circuitlang._syntax.source import Source

_TYPING_PAUSE = 0.15
"""Seconds without a change, after which the text is checked."""
_ICONS = {
    "keyword": types.CompletionItemKind.Keyword,
    "function": types.CompletionItemKind.Function,
    "kind": types.CompletionItemKind.Class,
    "neuron": types.CompletionItemKind.Struct,
    "parameter": types.CompletionItemKind.Constant,
}


def serve(version: str) -> None:
    server = LanguageServer("circuitlang", version)
    session = _Session(server)

    @server.feature(types.TEXT_DOCUMENT_DID_OPEN)
    def opened(params: types.DidOpenTextDocumentParams) -> None:
        session.publish(params.text_document.uri)

    @server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
    async def changed(params: types.DidChangeTextDocumentParams) -> None:
        await asyncio.sleep(_TYPING_PAUSE)
        session.publish_if_current(params.text_document.uri, params.text_document.version)

    @server.feature(types.TEXT_DOCUMENT_DID_SAVE)
    def saved(_: types.DidSaveTextDocumentParams) -> None:
        session.check_all_again()

    @server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
    def closed(params: types.DidCloseTextDocumentParams) -> None:
        session.close(params.text_document.uri)

    @server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=["."]))
    def complete(params: types.CompletionParams) -> list[types.CompletionItem]:
        document, line, column = session.at(params.text_document.uri, params.position)
        return [
            types.CompletionItem(name, kind=_ICONS.get(noun, types.CompletionItemKind.Variable), detail=noun)
            for name, noun in document.completions(params.position.line + 1, line[:column]).items()
        ]

    @server.feature(types.TEXT_DOCUMENT_HOVER)
    def hover(params: types.HoverParams) -> types.Hover | None:
        from circuitlang._editor.hover import describe  # Nothing else here needs SymPy.

        text = describe(*session.at(params.text_document.uri, params.position))
        return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, text)) if text else None

    server.start_io()


class _Session:
    def __init__(self, server: LanguageServer) -> None:
        self._server = server
        self._checked: dict[str, tuple[str, Document]] = {}
        self._open: set[str] = set()

    def at(self, uri: str, position: types.Position) -> tuple[Document, str, int]:
        """The document, the line at a position, and the characters before the position in that line."""
        text = self._server.workspace.get_text_document(uri)
        lines = text.lines
        if position.line >= len(lines):
            return self._document(text), "", 0
        column = text.position_codec.position_from_client_units(lines, position).character
        return self._document(text), lines[position.line], column

    def publish(self, uri: str) -> None:
        text = self._server.workspace.get_text_document(uri)
        self._open.add(uri)
        try:
            findings = self._document(text).findings()
        except ModelError as error:
            findings = [Finding(each, None) for each in error.diagnostics]
        lines = text.lines
        diagnostics = [_diagnostic(finding) for finding in findings]
        for each in diagnostics:
            each.range = text.position_codec.range_to_client_units(lines, each.range)
        self._send(uri, diagnostics, text.version)

    def publish_if_current(self, uri: str, version: int) -> None:
        if uri in self._open and self._server.workspace.get_text_document(uri).version == version:
            self.publish(uri)

    def check_all_again(self) -> None:
        """Any open file may include the one that was saved."""
        self._checked.clear()
        for uri in sorted(self._open):
            self.publish(uri)

    def close(self, uri: str) -> None:
        self._checked.pop(uri, None)
        self._open.discard(uri)
        self._send(uri, [], None)

    def _send(self, uri: str, diagnostics: list[types.Diagnostic], version: int | None) -> None:
        self._server.text_document_publish_diagnostics(
            types.PublishDiagnosticsParams(uri, diagnostics, version)
        )

    def _document(self, text: TextDocument) -> Document:
        if text.uri not in self._checked or self._checked[text.uri][0] != text.source:
            path = to_fs_path(text.uri) if text.uri.startswith("file:") else None
            source = Source(text.source, path or text.uri, Path(path) if path else None)
            self._checked[text.uri] = (text.source, Document(source))
        return self._checked[text.uri][1]


def _diagnostic(finding: Finding) -> types.Diagnostic:
    found = finding.diagnostic
    message = f"{found.message}\n{found.remedy}".rstrip()
    line, column, width = found.line or 1, found.column or 1, found.excerpt.rpartition("\n")[2].count("^")
    if span := finding.included_at:
        message = f"{found.file}:{found.line}: {message}"
        (line, column), width = span.source.locate(span.start), span.stop - span.start
    place = types.Range(types.Position(line - 1, column - 1), types.Position(line - 1, column - 1 + width))
    is_error = found.severity == "error"
    severity = types.DiagnosticSeverity.Error if is_error else types.DiagnosticSeverity.Warning
    return types.Diagnostic(place, message, severity, found.code, source="circuitlang")
