"""The routes that set a test up and run it."""

from starlette.routing import BaseRoute

ROUTES: list[BaseRoute] = []
