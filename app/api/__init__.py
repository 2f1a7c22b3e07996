"""HTTP, and nothing else: routes, their schemas, problem documents and who gets in."""
