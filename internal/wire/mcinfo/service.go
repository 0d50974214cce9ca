package mcinfo

// responses has each service that is carried in MESSAGE, with its reply.
var responses = map[RequestType]ResponseType{
	CallBackRequest: CallBackResponse, CallBackCancelRequest: CallBackCancelResponse, GroupChangeRequest: GroupChangeResponse,
	RemoteGroupCallRequest: RemoteGroupCallResponse, RemotePrivateCallRequest: RemotePrivateCallResponse,
}

// Response returns the type of the reply, or "" if this is no service that one user asks of another.
func (t RequestType) Response() ResponseType { return responses[t] }

// Request returns the service that is replied to, or "".
func (t ResponseType) Request() RequestType {
	for request, response := range responses {
		if response == t {
			return request
		}
	}
	return ""
}

// Commands reports whether the client that gets the request acts on it.
func (t RequestType) Commands() bool {
	return t == GroupChangeRequest || t == RemoteGroupCallRequest || t == RemotePrivateCallRequest
}

// Asked returns the service that a MESSAGE between two users asks for or replies to, or "".
func (i Info) Asked() RequestType {
	if i.RequestType.Response() != "" {
		return i.RequestType
	}
	return i.ResponseType.Request()
}

// AboutGroup reports whether that service needs a group. A reply may leave it out.
func (i Info) AboutGroup() bool {
	return (i.Asked() == GroupChangeRequest || i.Asked() == RemoteGroupCallRequest) && (i.RequestType == i.Asked() || i.RequestURI != "")
}

// Service returns only the elements of that service, so that neither an indication nor a second request travels with it.
func (i Info) Service() Info {
	service := Info{Extensions: i.Extensions}
	if i.Asked() == RemotePrivateCallRequest {
		service.CalledParty = i.CalledParty
	}
	if i.RequestType.Response() != "" {
		service.RequestType, service.Urgency, service.TimeOfRequest, service.NotifyRemoteUser = i.RequestType, i.Urgency, i.TimeOfRequest, i.NotifyRemoteUser
	} else {
		service.ResponseType, service.GroupChangeOutcome, service.RemoteCallOutcome = i.ResponseType, i.GroupChangeOutcome, i.RemoteCallOutcome
	}
	return service
}
