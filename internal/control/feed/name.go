package feed

// Name says which document is meant.
type Name struct {
	Kind Kind
	// Owner is the CDN whose document it is: a dCDN for an advertisement, a uCDN for metadata.
	// It is empty for a uCDN that the configuration does not name.
	Owner string
}

// AdvertisementOf gives the name of a dCDN's document.
func AdvertisementOf(dcdn string) Name { return Name{Kind: Advertisement, Owner: dcdn} }

// String spells the name as the state directory, the admin API and the metrics do, so it must not change.
func (n Name) String() string {
	kind := [...]string{Advertisement: "advertisement", RouterMetadata: "router-metadata", CacheMetadata: "cache-metadata"}[n.Kind]
	if n.Owner == "" {
		return kind
	}
	return kind + "-" + n.Owner
}

// PushName is what messages call a pushed document: the route that it was sent to.
func PushName(n Name) string {
	if n.Kind == Advertisement {
		return "/v1/dcdns/" + n.Owner + "/advertisement"
	}
	return "/v1/metadata"
}

// AdvertisementType is the CDNI payload type under which an advertisement is sent.
const AdvertisementType = "FCI.Advertisement"
