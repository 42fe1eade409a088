"""The one solver behind every entrywise penalty and every family."""
