"""A Django and a Flask app that tell how their server read a request."""

import flask
from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import JsonResponse
from django.urls import path


def seen(environ):
    if send_hints := "HTTP_X_HINT" in environ and environ["wsgi.early_hints"]:
        send_hints([("Link", environ["HTTP_X_HINT"])])
    return {key: value for key, value in environ.items() if isinstance(value, str)}


settings.configure(ALLOWED_HOSTS=["localhost"], ROOT_URLCONF=__name__, SECRET_KEY="test")
urlpatterns = [path(name, lambda request: JsonResponse(seen(request.META))) for name in ("", "up")]
django_app = get_wsgi_application()

flask_app = flask.Flask(__name__)


@flask_app.route("/")
@flask_app.route("/up", methods=["GET", "POST"])
def view():
    return seen(flask.request.environ)
