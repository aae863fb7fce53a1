// Prints each path, made of up to four of the pieces below, that Node routes to /admin.

const pieces = ["/", "\\", "x", "/x", "..", "/%2e%2e", "%2f", "%00", ";", "#", "@", "/admin", "admin"];

function* paths(start, more) {
  yield start;
  if (more > 0) for (const piece of pieces) yield* paths(start + piece, more - 1);
}

for (const path of new Set(paths("/", 4))) {
  const base = "https://example.com";
  if (URL.canParse(path, base) && new URL(path, base).pathname === "/admin") console.log(path);
}
