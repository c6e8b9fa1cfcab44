"""The routes that show a store."""

from starlette.routing import BaseRoute

ROUTES: list[BaseRoute] = []
