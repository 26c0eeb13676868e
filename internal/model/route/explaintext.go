package route

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"text/tabwriter"
)

func (v *Verdict) detail(e *Explanation, winner *Verdict) string {
	switch v.Reason {
	case Preferred:
		return "the first choice, and it has room"
	case NextInLine:
		return "the first that can take the client"
	case Standby:
		return v.lossTo(winner)
	case Down:
		return "it fails its health checks"
	case Drained:
		return "the operator has taken it out of service"
	case Full:
		return "a capacity limit leaves this client out"
	case NotAllowed:
		return `its "hosts" in the configuration leave out ` + e.Host
	case NoAdvertisement:
		return "it has no advertisement in force"
	case OtherHosts:
		return "it has no FCI.RedirectTarget for " + e.Host
	case OtherMode:
		return fmt.Sprintf("it has no %s-target for %s", e.Mode, e.Host)
	case OutsideFootprint:
		return "the client is outside its footprints"
	case Hole:
		return "its most specific FCI.RedirectTarget here is empty"
	}
	return "it lacks " + strings.Join(v.Missing, ", ")
}

func (v *Verdict) lossTo(winner *Verdict) string {
	switch {
	case winner.Name == "":
		return "it had no room a moment ago"
	case winner.Priority < v.Priority:
		return fmt.Sprintf("%s has priority %d", winner.Name, winner.Priority)
	case winner.specificity > v.specificity:
		return fmt.Sprintf("%s has a more specific footprint (%s)", winner.Name, winner.Match)
	case len(winner.preferred) > len(v.preferred):
		return fmt.Sprintf("%s is of the kind that the host prefers (%s)", winner.Name, strings.Join(winner.preferred, ", "))
	}
	return fmt.Sprintf("equal to %s, which this subnet hashes to (weight %d against its %d)", winner.Name, v.Weight, winner.Weight)
}

// String is the explanation as text for people, ending in a newline.
func (e *Explanation) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "client    %s%s\n", e.Client, e.place())
	fmt.Fprintf(&text, "host      %s, over %s\n", e.Host, strings.ToUpper(e.Mode))
	fmt.Fprintf(&text, "decision  %s\n", e.decision())
	fmt.Fprintf(&text, "answer    %s\n", e.reply())
	if len(e.DCDNs) == 0 {
		return text.String()
	}
	text.WriteString("\n")
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "dCDN\tpriority\tmatch\tverdict")
	for _, v := range e.DCDNs {
		fmt.Fprintf(table, "%s\t%d\t%s\t%s: %s\n", v.Name, v.Priority, cmp.Or(v.Match, "-"), v.Reason, v.Detail)
		for _, l := range v.Limits {
			fmt.Fprintf(table, "\t\t\t  %s\n", l)
		}
	}
	table.Flush()
	for _, v := range e.DCDNs {
		if v.Warning != "" {
			fmt.Fprintf(&text, "\nwarning: %s\n", v.Warning)
		}
	}
	return text.String()
}

func (e *Explanation) place() string {
	var parts []string
	if e.Country != "" {
		parts = append(parts, e.Country)
	}
	parts = append(parts, e.Subdivisions...)
	if e.ASN != 0 {
		parts = append(parts, fmt.Sprintf("as%d", e.ASN))
	}
	if len(parts) == 0 {
		return ""
	}
	return " (" + strings.Join(parts, ", ") + ")"
}

func (e *Explanation) decision() string {
	why := "the first choice is " + e.Reason.String()
	if e.Reason == NoCandidate {
		why = "no dCDN is a candidate"
	}
	switch {
	case e.Outcome == ToFallback:
		return "the fallback, since " + why
	case e.Outcome == Nowhere:
		return "none, since " + why + " and there is no fallback"
	case e.Reason != Preferred:
		return e.DCDN + ", since " + why
	}
	return e.DCDN
}

func (e *Explanation) reply() string {
	switch {
	case e.Scope == nil && e.Target == nil:
		return "503"
	case e.Scope == nil:
		return "302 " + e.Answer
	case e.Target == nil:
		return "SERVFAIL"
	}
	recordType := map[Kinds]string{KindName: "CNAME", KindIPv4: "A", KindIPv6: "AAAA"}[e.Target.kind()]
	records := recordType + " " + e.Target.Name
	if e.IPv6 != nil {
		records += " and AAAA " + e.IPv6.Name
	}
	return fmt.Sprintf("%s, scope %d (%s)", records, *e.Scope, netip.PrefixFrom(e.Client, *e.Scope).Masked())
}

func (l LimitState) String() string {
	name, usage, client := string(l.Type)+" limit", "no reading", "admitted"
	if l.ID != "" {
		name += fmt.Sprintf(" %q", l.ID)
	}
	if l.Usage != nil {
		usage = fmt.Sprintf("usage %.0f", *l.Usage)
	}
	if !l.Admits {
		client = "left out"
	}
	return fmt.Sprintf("%s: %s, soft %d, hard %d, share %.0f%%: %s", name, usage, l.Soft, l.Hard, 100*l.Share, client)
}
