"""A shop with one product page. Its server asks pairstream, so the browser never sees the API key.

Usage: PAIRSTREAM_API_KEY=KEY python shop.py PAIRSTREAM_URL PORT
"""

import json
import logging
import os
import sys
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import Request, urlopen

import uvicorn
from fastapi import FastAPI
from fastapi.responses import FileResponse

PAIRSTREAM = sys.argv[1]
KEY = os.environ.get("PAIRSTREAM_API_KEY", "")
app = FastAPI()


@app.get("/product")
def product_page() -> FileResponse:
    return FileResponse(Path(__file__).with_name("product.html"))


@app.get("/bought-together")
def bought_together(item: str) -> list[dict[str, str]]:
    query = urlencode({"item": item, "k": 4})
    request = Request(f"{PAIRSTREAM}/recommend?{query}", headers={"X-API-Key": KEY})
    try:
        with urlopen(request, timeout=2) as response:
            entries = json.load(response)["items"]
    except (OSError, ValueError, HTTPException) as error:
        logging.warning("No recommendations: %s", error)
        return []
    return [{"item": one["item"], "name": one["name"] or one["item"]} for one in entries]


uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[2]), log_level="warning")
