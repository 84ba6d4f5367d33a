"""The one pass over a reply. A dialect is a row in `dialects`; a shape, a file in `bodies`."""
