package stages

import (
	"errors"
	"fmt"
	"net/textproto"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpguts"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// Computed text may come from the viewer. These checks keep it inside the one
// header, or the one path, that it was computed for.

// fieldValue returns value as it may be sent. expr is what computed it.
func fieldValue(name, value string, expr *cdni.Expr) (string, error) {
	if !httpguts.ValidHeaderFieldValue(value) {
		return "", fmt.Errorf("the value computed for %s holds a control character", name)
	}
	value = textproto.TrimString(value)
	switch {
	case message.EqualName(name, "Host"):
		if u, err := url.Parse("http://" + value); err != nil || value == "" || u.Host != value || !httpguts.ValidHostHeader(value) {
			return "", errors.New("the value computed for Host is not a host")
		}
	case message.EqualName(name, "Location") && namesAuthority(value) && !expr.MayBeginWith("//"):
		// The slashes came from the request, so they begin a path and not a host.
		return "/." + value, nil
	}
	return value, nil
}

// namesAuthority reports whether a browser would read a host from the start of reference.
func namesAuthority(reference string) bool {
	slashes := reference[:len(reference)-len(strings.TrimLeft(reference, "/\\\t"))]
	return len(slashes)-strings.Count(slashes, "\t") > 1
}

func checkURI(uri, currentPath string) error {
	path, _, _ := strings.Cut(uri, "?")
	switch {
	case !strings.HasPrefix(uri, "/"):
		return errors.New(`the computed URI does not begin with "/"`)
	case strings.ContainsFunc(uri, func(r rune) bool { return r < ' ' || r == 0x7f }):
		return errors.New("the computed URI holds a control character")
	case path != currentPath && cdni.ClimbOf(path) != cdni.NoClimb:
		// It would leave the directory that the rule put it in, and the access
		// rules have been applied to the path as it came.
		return errors.New(`the computed URI holds a ".." segment`)
	}
	return nil
}

// escapeURI encodes the bytes that would end a request target or cannot be in one.
func escapeURI(uri string) string {
	unsafe := func(r rune) bool { return r == ' ' || r == '#' || r > '~' }
	if !strings.ContainsFunc(uri, unsafe) {
		return uri
	}
	var escaped strings.Builder
	for _, c := range []byte(uri) {
		if unsafe(rune(c)) {
			fmt.Fprintf(&escaped, "%%%02X", c)
		} else {
			escaped.WriteByte(c)
		}
	}
	return escaped.String()
}
