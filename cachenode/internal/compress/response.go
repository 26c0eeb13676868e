package compress

import (
	"net/http"
	"strings"

	"fingerpost/cachenode/internal/message"
)

const (
	// minSize is about what a coding's own framing takes.
	minSize = 32
	// maxSize bounds the work that one request can cause.
	maxSize = 64 << 20
)

// Qualifies reports whether a response is one to compress, for a viewer who
// accepts that. size is the length of its body, or -1 if that is not yet known.
// A response that qualifies needs "Vary: Accept-Encoding" in every coding.
func Qualifies(resp *message.Response, size int64) bool {
	if resp.Status != http.StatusOK || size >= 0 && size < minSize || size > maxSize {
		return false
	}
	if coding := resp.Header.Get("Content-Encoding"); coding != "" && !message.EqualName(coding, "identity") {
		return false
	}
	return !resp.Header.HasToken("Cache-Control", "no-transform") && compressible(resp.Header.Get("Content-Type"))
}

// compressible rules out only what is known not to shrink. The operator has asked
// for compression, and origins often label a playlist as no type in particular.
func compressible(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	kind, subtype, _ := strings.Cut(strings.ToLower(strings.TrimSpace(mediaType)), "/")
	subtype = strings.TrimPrefix(subtype, "x-")
	switch kind {
	case "audio", "video", "image":
		switch subtype {
		case "mpegurl", "vnd.mpegurl", "vnd.mpeg.dash.mpd", "bmp", "icon", "vnd.microsoft.icon":
			return true
		}
		return strings.HasSuffix(subtype, "+xml")
	case "font", "application":
		switch subtype {
		case "woff", "woff2", "font-woff", "mp4", "ogg", "zip", "gzip", "zstd", "bzip2", "xz", "7z-compressed",
			"vnd.rar", "java-archive", "vnd.android.package-archive":
			return false
		}
		return !strings.HasSuffix(subtype, "+zip")
	}
	return mediaType != "text/event-stream"
}

// Describe changes the header of a response that qualifies into that of its
// encoding in c. The entity tag becomes one of its own, as strong as it was.
func Describe(h *message.Header, c Coding) {
	h.AddToken("Vary", "Accept-Encoding")
	if c == Identity {
		return
	}
	h.Set("Content-Encoding", c.String())
	describeOtherBytes(h, c)
}

// describeOtherBytes removes or renames the fields that held only for the bytes as the origin sent them.
func describeOtherBytes(h *message.Header, c Coding) {
	for _, name := range []string{"Content-Length", "Content-MD5", "Digest", "Content-Digest", "Repr-Digest"} {
		h.Del(name)
	}
	tag := h.Get("ETag")
	if opaque := strings.TrimPrefix(tag, "W/"); len(opaque) >= 2 && opaque[0] == '"' && strings.IndexByte(opaque[1:], '"') == len(opaque)-2 {
		h.Set("ETag", tag[:len(tag)-1]+"-"+c.String()+`"`)
	} else {
		h.Del("ETag")
	}
}

// Weaken marks the entity tag as weak. That is for a body whose Writer is
// flushed, since its bytes then depend on when the origin's arrived.
func Weaken(h *message.Header) {
	if tag := h.Get("ETag"); strings.HasPrefix(tag, `"`) {
		h.Set("ETag", "W/"+tag)
	}
}
