// Package isocode reads the codes by which footprints and geo databases name places and networks,
// so that both sides spell them alike.
package isocode

import (
	"strconv"
	"strings"
)

// Country returns the lower-case form of an ISO 3166-1 alpha-2 code, or "" if s is not shaped like one.
// UK and EL, which are in everyday use, give the codes that ISO assigns to those countries.
func Country(s string) string {
	if len(s) != 2 || strings.Trim(s, letters) != "" {
		return ""
	}
	switch code := strings.ToLower(s); code {
	case "uk":
		return "gb"
	case "el":
		return "gr"
	default:
		return code
	}
}

// Subdivision returns the lower-case form of an ISO 3166-2 code, or "" if s is not shaped like one.
// Its first part is read as by [Country].
func Subdivision(s string) string {
	country, part, _ := strings.Cut(s, "-")
	if Country(country) == "" || part == "" || len(part) > 3 || strings.Trim(part, letters+"0123456789") != "" {
		return ""
	}
	return Country(country) + "-" + strings.ToLower(part)
}

// ASN reads an autonomous system number, with or without "as" before it.
func ASN(s string) (asn uint32, ok bool) {
	if len(s) > 2 && strings.EqualFold(s[:2], "as") {
		s = s[2:]
	}
	n, err := strconv.ParseUint(s, 10, 32)
	return uint32(n), err == nil
}

const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
