package cachenode

import (
	"strconv"
	"strings"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/base/nocopy"
)

// Every key starts with its host and a slash. No path holds a space or a NUL, so these never meet:
//
//	HOST/path?query                 the default key
//	HOST/ TEXT                      what MI.Cache leaves of a path
//	HOST/\t"TEXT"                   a computed key
//	KEY \n"TEXT"                    with what an origin stage's key reads of the request
//	KEY \0 v VERSION FIELDS         one variant
//	KEY \0 u                        a marker: the last response could not be stored
//	HOST/ \0 VERSION KIND NUMBER    a part of one version of an object

// makeKey computes the request's cache key.
func (x *exchange) makeKey() error {
	computed, err := x.run.CacheKey()
	if computed != "" {
		x.keys = appendComputedKey(x.keys[:0], x.host.Authority, computed)
	} else {
		x.keys = append(x.keys[:0], x.host.Authority...)
		x.keys = x.run.Policy().Cache.AppendKey(x.keys, x.request.Path(), x.request.Query())
		if start := len(x.host.Authority); x.keys[start] != '/' {
			x.keys = append(x.keys[:start+1], x.keys[start:]...)
			x.keys[start] = '/'
		}
		// A rule that changes Host asks the origin for another resource.
		if x.request.Host != x.host.Authority {
			x.keys = strconv.AppendQuote(append(x.keys, '\t'), x.request.Host)
		}
	}
	if x.forwardedHost != "" {
		x.keys = strconv.AppendQuote(append(x.keys, '\r'), x.forwardedHost)
	}
	x.keys = x.run.AppendKeyInputs(x.keys)
	x.key = nocopy.String(x.keys)
	return err
}

func appendComputedKey(dst []byte, host, computed string) []byte {
	return strconv.AppendQuote(append(append(dst, host...), "/\t"...), computed)
}

// appendVariantKey appends the key of the variant of key that a request selects.
func appendVariantKey(dst []byte, key string, version uint64, names string, request *message.Header) []byte {
	dst = strconv.AppendUint(append(append(dst, key...), "\x00v"...), version, 36)
	return httpcache.AppendVariant(dst, names, request)
}

// markerKey keeps requests with credentials apart, or anyone could switch collapsing off for all.
func markerKey(key string, authorized bool) string {
	if authorized {
		return key + "\x00ua"
	}
	return key + "\x00u"
}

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

// keyOfPart is good until the next call.
func (x *exchange) keyOfPart(of *store.Record, kind partKind, number int64) string {
	x.partKey = appendPartKey(x.partKey[:0], of, kind, number)
	return nocopy.String(x.partKey)
}
