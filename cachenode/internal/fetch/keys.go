package fetch

import (
	"strconv"
	"strings"

	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/store"
)

// Every key starts with its host and a slash. No path holds a space or a control character, so these never meet:
//
//	HOST/path?query                 the default key
//	HOST/ TEXT                      what MI.Cache leaves of a path
//	HOST/\t"TEXT"                   a computed key
//	KEY \t"HOST"                    with the Host that a rule has set
//	KEY \r"HOST"                    with a trusted proxy's X-Forwarded-Host
//	KEY \n"TEXT"                    with what an origin stage's key reads of the request
//	KEY \0 v VERSION FIELDS         one variant
//	KEY \0 u                        a marker: the last response could not be stored
//	KEY \0 e                        an error that only some requests get
//	HOST/ \0 VERSION KIND NUMBER    a part of one version of an object

// AppendComputedKey appends the key for the value of an MI.ComputedCacheKey.
func AppendComputedKey(dst []byte, host, computed string) []byte {
	return strconv.AppendQuote(append(append(dst, host...), "/\t"...), computed)
}

// AppendVariantsPrefix appends what the keys of all variants of key begin with. AppendVariant gives the rest.
func AppendVariantsPrefix(dst []byte, key string, version uint64) []byte {
	return strconv.AppendUint(append(append(dst, key...), "\x00v"...), version, 36)
}

// markerKey keeps requests with credentials apart, or anyone could switch collapsing off for all.
func markerKey(key string, r *message.Request) string {
	if r.Header.Has("Authorization") {
		return key + "\x00ua"
	}
	return key + "\x00u"
}

func keptErrorKey(key string) string { return key + "\x00e" }

func hostOf(key string) string { return key[:strings.IndexByte(key, '/')] }

// partKind is what a part holds of its object.
type partKind byte

const (
	wholePart   partKind = 'W'
	slicePart   partKind = 'S'
	encodedPart partKind = 'E'
)

// appendPartKey names a part by its object's version, so parts of different versions cannot meet.
func appendPartKey(dst []byte, of *store.Record, kind partKind, number int64) []byte {
	dst = append(append(dst, hostOf(of.Key)...), "/\x00"...)
	dst = append(strconv.AppendUint(dst, of.Version, 36), byte(kind))
	return strconv.AppendInt(dst, number, 10)
}
