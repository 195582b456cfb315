from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.handlers.asgi import ASGIRequest
from django.core.wsgi import get_wsgi_application
from django.http import JsonResponse, StreamingHttpResponse
from django.middleware.csrf import get_token
from django.urls import path
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_POST
from shared import describe, events, in_background

import spoolgate.django
from spoolgate import SpoolgateMiddleware

settings.configure(
    ALLOWED_HOSTS=["localhost"],
    MIDDLEWARE=["django.middleware.csrf.CsrfViewMiddleware"],
    ROOT_URLCONF=__name__,
    SECRET_KEY="only for tests",
)


@require_POST
def upload(request):
    file = request.FILES.get("file")
    return JsonResponse({"file": describe(file.name, file.read()) if file else None})


def token(request):
    return JsonResponse({"token": get_token(request)})


def live(request):
    # Django collects a whole stream first if its kind does not suit the server's.
    stream = in_background(events()) if isinstance(request, ASGIRequest) else events()
    return StreamingHttpResponse(stream, content_type="text/event-stream")


urlpatterns = [
    path("upload", csrf_exempt(upload)),
    path("avatar", csrf_exempt(upload)),
    path("form", upload),
    path("token", token),
    path("events", live),
]
wsgi = get_wsgi_application()
asgi = SpoolgateMiddleware(get_asgi_application())
# These change the settings, so only the server that wants one calls it.
adapted_wsgi = spoolgate.django.get_wsgi_application
adapted_asgi = spoolgate.django.get_asgi_application
